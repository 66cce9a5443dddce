/* Transit's replies: to a login, and then to the call that the first byte chooses. */
#include "kms/transit/transit.h"

#include "base/text.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/server.h"

static settings *section;

static void check_batch(transit *engine, http_loop *loop, transit_verb verb)
{
    transit_item items[] = {{.input = span_of_text("vault:v1:AAAA")},
                            {.input = span_of_text("vault:v1:BBBB")}};
    const transit_batch batch = {verb, "key", 2, items, COUNT_OF(items)};
    const bool has_run = ACCEPTED(transit_run(engine, loop, &batch, ERR), ANY_REFUSAL);
    for (size_t i = 0; i < COUNT_OF(items); i++) {
        SCOPED(buf) output = items[i].output;
        if (has_run) {
            EXPECT((items[i].outcome == TRANSIT_DONE) == (output.size > 0));
            EXPECT(verb != TRANSIT_ENCRYPT || items[i].outcome == TRANSIT_DONE);
            EXPECT(verb == TRANSIT_DECRYPT || output.size == 0 ||
                   transit_version_of(buf_span(&output)) == batch.version);
        }
    }
}

static void check(span input)
{
    const unsigned call = fuzz_take_byte(&input) % 5;
    server_play(input);
    AUTO(transit) engine = NULL;
    EXPECT(transit_open(section, &engine, ERR) == ST_OK);
    AUTO(http_loop) loop = transit_borrow_loop(engine);

    SCOPED(transit_key) key = {0};
    SCOPED(buf) id = {0};
    if (call <= TRANSIT_REWRAP) {
        check_batch(engine, loop, (transit_verb)call);
    } else if (call == 3) {
        const status result = transit_key_read(engine, loop, "key", &key, ERR);
        EXPECT(ACCEPTED(result, ANY_REFUSAL) == (key.latest_version > 0));
    } else {
        EXPECT(ACCEPTED(transit_identify(engine, loop, &id, ERR), ANY_REFUSAL) == (id.size > 0));
    }
}

#define LOGIN "200\n\n{\"auth\":{\"client_token\":\"t\",\"lease_duration\":3600}}\f"
#define RESULTS(both) "200\n\n{\"data\":{\"batch_results\":[" both "]}}"

static void seed(fuzz_seeds *seeds)
{
    section = FUZZ_SECTION("transit", "address", server_start(), "kubernetes_role", "keyturn",
                           "kubernetes_token_file", fuzz_file(span_of_text("jwt")));
    SEED_TEXTS(seeds,
               "2" LOGIN RESULTS("{\"ciphertext\":\"vault:v2:A\",\"reference\":\"0\"},"
                                 "{\"ciphertext\":\"vault:v2:B\"}"),
               "3" LOGIN RESULTS("{\"plaintext\":\"AAAA\"},{\"error\":\"invalid ciphertext\"}"),
               "4" LOGIN RESULTS("{\"error\":\"(too old)\"},{\"error\":\"no\"}"),
               "5" LOGIN "200\n\n{\"data\":{\"type\":\"aes256-gcm96\",\"latest_version\":2,"
               "\"keys\":{\"2\":1700000000}}}",
               "6" LOGIN "200\n\n{\"data\":{\"type\":\"transit\",\"uuid\":\"u\"}}",
               "2" LOGIN "403\n\n{\"errors\":[\"denied\"]}\f" LOGIN "404\n\n{\"errors\":[]}");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 200)
