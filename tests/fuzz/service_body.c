/* A request's body, and the error that the client is sent for a bad one. */
#include "tests/fuzz/fuzz.h"
#include "worker/serve/route.h"

static void check(span input)
{
    route_call call = {.body = input, .max_batch = 10};
    json_t *object = NULL;
    if (ACCEPTED_QUIETLY(route_body(&call, NULL, &object, ERR), ST_USAGE)) {
        EXPECT(json_is_object(object));
        if (ACCEPTED(route_check_fields(object, (const char *const[]){"plaintext", NULL}, ERR),
                     ST_USAGE)) {
            EXPECT(json_object_size(object) <= 1);
        }
    }
    if (ERR->message[0] != '\0') {
        EXPECT(route_reply_error(&call, ST_USAGE, ERR) / 100 == 4);
        AUTO(json_t) reply = json_loads(buf_text(&call.reply), 0, NULL);
        EXPECT(json_get_text(json_object_get(reply, "error"), "message") != NULL);
    }
    json_decref(call.document);
    buf_clear(&call.reply);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "{\"plaintext\": \"" FUZZ_SECRET "\"}", "{\"a\": " FUZZ_SECRET "}",
               "\xef\xbb\xbf{\"\\u00e9\": [1, {}]}", "{\"a\": 1, \"a\": \"\\u0000\"}", "[]");
}

FUZZ_TARGET(.check = check, .seed = seed)
