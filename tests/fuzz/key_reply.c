/* What libkeyturn makes of the service's reply. The first byte chooses the question and status. */
#include "lib/key_reply.h"

#include <string.h>

#include "base/encoding.h"
#include "base/json.h"
#include "lib/outcome.h"
#include "tests/fuzz/fuzz.h"

#define ID "000102030405060708090a0b0c0d0e0f"
#define KEY FUZZ_SECRET "AAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

/* The key was found without Jansson, which must agree on it, and must not have been shown it. */
static void check_key(span input, const buf *blanked, const data_key *key)
{
    AUTO(json_t) whole = json_loadb((const char *)input.data, input.size, 0, NULL);
    AUTO(json_t) rest = json_loadb(buf_text(blanked), blanked->size, 0, NULL);
    const char *text = json_get_text(whole, "key");
    const char *left = json_get_text(rest, "key");
    SCOPED(buf) bytes = {0};
    EXPECT(text != NULL && base64_decode(span_of_text(text), &bytes));
    EXPECT(span_equal(buf_span(&bytes), secret_span(key->material)));
    EXPECT(left != NULL && strspn(left, "*") == strlen(left));
}

static void check(span input)
{
    static const long STATUSES[] = {200, 302, 403, 404, 503};

    const unsigned choice = fuzz_take_byte(&input);
    const long http_status = STATUSES[choice / 2 % COUNT_OF(STATUSES)];
    key_id id;
    EXPECT(key_id_parse(ID, &id));
    const key_ask ask = {.tenant = "acme", .id = choice % 2 == 1 ? &id : NULL, .name = "default"};

    SCOPED(buf) body = {0};
    AUTO(data_key) key = NULL;
    int64_t keep_us = -1;
    buf_append(&body, input);
    const status result = key_reply_read(&ask, http_status, &body, &key, &keep_us, ERR);
    if (result != ST_OK) {
        keyturn_error shown;
        EXPECT(outcome_of(result, ERR, &shown) != KEYTURN_DAMAGED && key == NULL);
        EXPECT(shown.message[0] != '\0' && text_is_printable(span_of_text(shown.message)));
        EXPECT(http_status != 200 || strstr(shown.message, FUZZ_SECRET) == NULL);
        return;
    }
    EXPECT(http_status == 200 && keep_us >= 0);
    EXPECT(ask.id != NULL ? memcmp(&key->id, &id, sizeof id) == 0
                          : text_equal(key->name, "default"));
    check_key(input, &body, key);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds,
               "2{\"key_id\":\"" ID "\",\"key\":\"" KEY "\",\"name\":\"default\","
               "\"purpose\":\"sign\","
               "\"expires_at\":\"2030-01-01T00:00:00Z\",\"expires_in_ms\":300000}",
               "3{\"name\":\"key\",\"more\":[{\"key\":\"x\\\"\"}],\"key\" : \"" FUZZ_SECRET
               "\\/AAAAAAAAAAAAAAAAAAAAAAAAAAAA=\",\"key_id\":\"" ID "\","
               "\"expires_in_ms\":9223372036854775807}",
               "4", "6{\"error\":{\"code\":\"forbidden\",\"message\":\"no\\u001b\"}}",
               "9{\"error\":{\"code\":\"not_found\",\"message\":\"shredded\"}}", ":<html>");
}

FUZZ_TARGET(.check = check, .seed = seed)
