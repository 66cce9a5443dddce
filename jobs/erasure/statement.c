#include "jobs/erasure/statement.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <string.h>

#include "base/encoding.h"

enum {
    NAME_DIGEST_SIZE = 12,
    FRAME_VALUES = 2, /* the document and the signature */
};

json_t *statement_text(const char *text)
{
    AUTO(char) escaped = text != NULL ? text_escape(text) : NULL;
    return json_text(escaped);
}

/* Also before signing, since a record that could not be read again would be lost. */
static status check_count(span text, size_t more, status refusal, error *err)
{
    if (json_count_values(text) + more > STATEMENT_VALUES_MAX) {
        return FAIL(err, refusal, "the statement holds more than the limit of %s values",
                    text_count(STATEMENT_VALUES_MAX).text);
    }
    return ST_OK;
}

status statement_sign(custody *keeper, json_t *statement, json_t **document, error *err)
{
    AUTO(char) text = json_to_text(statement);
    SCOPED(buf) signature = {0};
    SCOPED(buf) encoded = {0};
    PASS(check_count(span_of_text(text), FRAME_VALUES, ST_FAILED, err));
    PASS(custody_sign(keeper, span_of_text(text), &signature, err));
    base64_encode(buf_span(&signature), &encoded);
    *document = json_pack("{s:O, s:s}", "statement", statement, "signature", buf_text(&encoded));
    return ST_OK;
}

json_t *statement_of(const json_t *document)
{
    return json_object_get(document, "statement");
}

status statement_open(span text, const public_keys *keys, json_t **document, error *err)
{
    PASS(check_count(text, 0, ST_CORRUPT, err));
    json_error_t syntax;
    AUTO(json_t) parsed =
        json_loadb((const char *)text.data, text.size, JSON_REJECT_DUPLICATES, &syntax);
    if (parsed == NULL) {
        return FAIL(err, ST_CORRUPT, "it is not JSON: line %d: %s", syntax.line, syntax.text);
    }

    /* A third member would be something that a reader might take for signed. */
    const char *encoded = json_get_text(parsed, "signature");
    SCOPED(buf) signature = {0};
    if (json_object_size(parsed) != 2 || !json_is_object(statement_of(parsed)) || encoded == NULL ||
        !base64_decode(span_of_text(encoded), &signature)) {
        return FAIL(err, ST_CORRUPT, "it does not hold just a \"statement\" and its \"signature\"");
    }
    AUTO(char) signed_text = json_to_text(statement_of(parsed));
    PASS(public_keys_check(keys, span_of_text(signed_text), buf_span(&signature), err));
    *document = TAKE(parsed);
    return ST_OK;
}

label statement_file_name(const json_t *statement)
{
    AUTO(char) text = json_to_text(statement);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    SHA256((const uint8_t *)text, strlen(text), digest);

    SCOPED(buf) hex = {0};
    hex_encode(span_of(digest, NAME_DIGEST_SIZE), &hex);
    label name;
    (void)snprintf(name.text, sizeof name.text, "%012" PRId64 "-%s.json",
                   json_get_number(statement, "sequence"), buf_text(&hex));
    return name;
}
