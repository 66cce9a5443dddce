/* Receipts and the journal's other records. */
#include "jobs/erasure/statement.h"

#include "base/encoding.h"
#include "tests/fuzz/fuzz.h"

#define SIGNED "{\"keys\":[{\"version\":1}],\"sequence\":7,\"tenant\":\"caf\u00e9\",\"type\":\"t\"}"

static const secret SIGNER = {{1}};
static public_keys keys = {.count = 1};

/* However it is laid out, only what was signed opens. */
static void check(span input)
{
    AUTO(json_t) document = NULL;
    if (ACCEPTED(statement_open(input, &keys, &document, ERR), ST_CORRUPT)) {
        AUTO(char) text = json_to_text(statement_of(document));
        EXPECT(text_equal(text, SIGNED) && json_object_size(document) == 2);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SCOPED(buf) signature = {0};
    SCOPED(buf) encoded = {0};
    EXPECT_OK(signature_public_key(&SIGNER, keys.at, ERR));
    EXPECT_OK(signature_make(&SIGNER, span_of_text(SIGNED), &signature, ERR));
    base64_encode(buf_span(&signature), &encoded);

    AUTO(char) compact =
        string_format("{\"statement\":%s,\"signature\":\"%s\"}", SIGNED, buf_text(&encoded));
    AUTO(json_t) document = json_loads(compact, 0, NULL);
    AUTO(char) laid_out = json_dumps(document, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    SEED_TEXTS(seeds, compact, laid_out);
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 300)
