/* Cloudstic's values: sealed or not; zstd, gzip or raw; chunks, JSON and locks. */
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/object.h"
#include "tests/fuzz/fuzz.h"

static cs_sealer *sealer;

static void check(span input)
{
    AUTO(char) name = string_format("chunk/%s", cs_chunk_digest(sealer, input).text);
    EXPECT(cs_object_kind_of(name) == OBJECT_CHUNK);
    EXPECT_OK(cs_object_check(name, input, sealer, ERR));

    AUTO(json_t) value = NULL;
    if (ACCEPTED(cs_object_parse(input, &value, ERR), ST_CORRUPT) && json_is_object(value)) {
        SCOPED(buf) stored = {0};
        SCOPED(buf) sealed = {0};
        cs_object_format(value, &stored);
        EXPECT_OK(cs_seal(sealer->cipher, buf_span(&stored), &sealed, ERR));
        AUTO(json_t) lock = cs_lock_parse(buf_span(&sealed), sealer);
        EXPECT(json_equal(lock, value));
        EXPECT(cs_lock_is_live(lock, 0) || !cs_lock_is_live(lock, INT64_MAX));
    }
    SCOPED(buf) plain = {0};
    EXPECT(cs_open(sealer->cipher, input, &plain, ERR) == ST_CORRUPT && plain.size == 0);
}

static void seed(fuzz_seeds *seeds)
{
    AUTO(secret) master = secret_new();
    EXPECT_OK(cs_sealer_new(master, &sealer, ERR));

    SEED_TEXTS(seeds, "{\"operation\":\"prune\",\"expires_at\":\"2026-01-02T03:04:05.6+01:00\"}",
               "\x01 is long enough to be taken for a sealed value");
    SEED_BYTES(seeds, "\x28\xb5\x2f\xfd\x20\x02\x11\x00\x00{}");
    SEED_BYTES(seeds, "\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\xab\xae\x05\x00\x43\xbf\xa6\xa3\x02"
                      "\x00\x00\x00");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 300)
