#include "worker/serve/client.h"

#include <gnutls/crypto.h>
#include <openssl/crypto.h>
#include <strings.h>

#include "base/text_file.h"
#include "worker/http/spiffe.h"

enum {
    TOKEN_FILE_MAX_SIZE = 64 << 10
};

static const char *const KEYS[] = {
    "token", "token_file", "spiffe_id", "allow", "tenants", "all_tenants", "copies", NULL,
};

void client_clear(client *one)
{
    free(one->name);
    free(one->actor);
    free(one->spiffe_id);
    grants_clear(&one->granted);
    OPENSSL_cleanse(one, sizeof *one);
}

static status read_identity(const settings *section, client *one, error *err)
{
    const char *id = settings_get(section, "spiffe_id", NULL);
    const int ways = (id != NULL) + (settings_get(section, "token", NULL) != NULL) +
                     (settings_get(section, "token_file", NULL) != NULL);
    if (ways != 1) {
        return SETTINGS_FAIL(section, "", err,
                             "give exactly one of token, token_file and spiffe_id");
    }
    if (id != NULL && spiffe_domain(span_of_text(id)).data == NULL) {
        settings_blame(section, "spiffe_id", err, "spiffe_id is not a workload's SPIFFE id");
        error_hint(err, "write spiffe://DOMAIN/PATH, with the domain in lower case and no pattern");
        return ST_USAGE;
    }
    one->spiffe_id = string_copy(id);
    return ST_OK;
}

status client_read(const settings *section, client *one, error *err)
{
    static const char *const COPIES[] = {"anywhere", "sources", NULL};

    size_t copies = 0;
    one->name = string_copy(section->name);
    one->actor = string_format("client %s", section->name);
    PASS(settings_allow(section, KEYS, NULL, err));
    PASS(read_identity(section, one, err));
    PASS(settings_choice(section, "copies", COPIES, &copies, err));
    one->leaves_copies = copies == 0;
    return grants_read(section, &one->granted, err);
}

static bool digest_token(span token, uint8_t digest[TOKEN_DIGEST_SIZE])
{
    for (size_t i = 0; i < token.size; i++) {
        if (token.data[i] <= ' ' || token.data[i] > '~') {
            return false;
        }
    }
    return token.size > 0 && token.size <= TOKEN_MAX_SIZE &&
           gnutls_hash_fast(GNUTLS_DIG_SHA256, token.data, token.size, digest) == 0;
}

status client_load_token(const settings *section, client *one, error *err)
{
    if (one->spiffe_id != NULL) {
        return ST_OK;
    }
    const char *file = settings_get(section, "token_file", NULL);
    SCOPED(buf) text = {0};
    if (file != NULL) {
        AUTO(char) path = settings_resolve(section, file);
        error flaw = {0};
        if (text_file_load(path, TOKEN_FILE_MAX_SIZE, &text, &flaw) != ST_OK) {
            return SETTINGS_FAIL(section, "token_file", err, "%s", flaw.message);
        }
    } else {
        buf_append_text(&text, settings_get(section, "token", ""));
    }

    const span token = text_trim(buf_span(&text));
    one->token_size = token.size;
    if (!digest_token(token, one->token_digest)) {
        settings_blame(section, file != NULL ? "token_file" : "token", err,
                       "a token is 1 to %d ASCII characters, with no blank", TOKEN_MAX_SIZE);
        error_hint(err, "`openssl rand -hex 32` makes one");
        return ST_USAGE;
    }
    return ST_OK;
}

bool bearer_digest(const char *header, uint8_t digest[TOKEN_DIGEST_SIZE])
{
    static const char SCHEME[] = "Bearer ";

    return strncasecmp(header, SCHEME, sizeof SCHEME - 1) == 0 &&
           digest_token(text_trim(span_of_text(header + sizeof SCHEME - 1)), digest);
}

bool client_has_token(const client *one, const uint8_t digest[TOKEN_DIGEST_SIZE])
{
    return one->token_size > 0 && CRYPTO_memcmp(one->token_digest, digest, TOKEN_DIGEST_SIZE) == 0;
}
