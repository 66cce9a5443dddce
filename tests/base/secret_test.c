#include "base/secret.h"

#include <openssl/crypto.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "base/encoding.h"
#include "base/names.h"
#include "tests/support/check.h"

static const secret ZEROS = {{0}};

static bool same(const secret *a, const secret *b)
{
    return span_equal(secret_span(a), secret_span(b));
}

static void protect_once(void)
{
    if (!CRYPTO_secure_malloc_initialized()) {
        secret_protect_process();
    }
}

static void keys_are_fresh_and_copies_are_their_own(void)
{
    AUTO(secret) first = NULL;
    AUTO(secret) second = NULL;
    REQUIRE_OK(secret_generate(&first, ERR));
    REQUIRE_OK(secret_generate(&second, ERR));
    CHECK_NUMBER(secret_span(first).size, KEY_SIZE);
    CHECK(memcmp(first->bytes, second->bytes, 16) != 0);
    CHECK(memcmp(first->bytes + 16, second->bytes + 16, 16) != 0);

    AUTO(secret) copy = secret_copy(first);
    CHECK(same(copy, first));
    copy->bytes[KEY_SIZE - 1] ^= 1;
    CHECK(!same(copy, first));
}

static void random_ids_are_appended_as_hex(void)
{
    SCOPED(buf) ids = {0};
    CHECK_OK(random_hex(16, &ids, ERR));
    CHECK_OK(random_hex(16, &ids, ERR));
    REQUIRE(ids.size == 64);
    CHECK_NUMBER(strspn(buf_text(&ids), "0123456789abcdef"), 64);
    CHECK(memcmp(ids.data, ids.data + 32, 32) != 0);
}

static void a_protected_process_dumps_no_core(void)
{
    protect_once();
    struct rlimit limit = {1, 1};
    REQUIRE(getrlimit(RLIMIT_CORE, &limit) == 0);
    CHECK_NUMBER(limit.rlim_max, 0);
    CHECK_NUMBER(prctl(PR_GET_DUMPABLE), 0);
}

static void a_key_lives_in_the_arena_and_is_wiped_there(void)
{
    protect_once();
    secret *key = NULL;
    REQUIRE_OK(secret_generate(&key, ERR));
    REQUIRE(CRYPTO_secure_allocated(key));
    const secret before = *key;

    /* The arena stays mapped, so what a freed key leaves behind can be looked at. */
    secret_free(key);
    for (size_t i = 0; i < KEY_SIZE; i += 8) {
        CHECK(memcmp(key->bytes + i, before.bytes + i, 8) != 0);
    }
}

static void keys_outnumber_the_arena(void)
{
    enum {
        COUNT = 40000
    };
    static secret *keys[COUNT];

    protect_once();
    size_t zeroed = 0;
    for (size_t i = 0; i < COUNT; i++) {
        keys[i] = secret_new();
        zeroed += same(keys[i], &ZEROS);
    }
    CHECK_NUMBER(zeroed, COUNT);
    CHECK(CRYPTO_secure_allocated(keys[0]) && !CRYPTO_secure_allocated(keys[COUNT - 1]));

    /* A full arena is no reason to refuse a key. */
    AUTO(secret) one_more = NULL;
    CHECK_OK(secret_generate(&one_more, ERR));
    for (size_t i = 0; i < COUNT; i++) {
        secret_free(TAKE(keys[i]));
    }
}

static void a_supply_never_repeats_a_nonce(void)
{
    nonce_supply supply = {0};
    SCOPED(names) drawn = {0};
    for (size_t size = 12; size < 1100; size++) {
        SCOPED(buf) nonce = {0};
        SCOPED(buf) text = {0};
        for (int i = 0; i < 2; i++) {
            buf_truncate(&nonce, 0);
            buf_truncate(&text, 0);
            REQUIRE_OK(nonce_draw(&supply, buf_extend(&nonce, size), size, ERR));
            hex_encode(span_of(nonce.data, 12), &text);
            REQUIRE(!names_contain(&drawn, buf_text(&text)));
            names_add(&drawn, buf_text(&text));
        }
    }
}

TESTS(TEST(a_supply_never_repeats_a_nonce), TEST(keys_are_fresh_and_copies_are_their_own),
      TEST(random_ids_are_appended_as_hex), TEST(a_protected_process_dumps_no_core),
      TEST(a_key_lives_in_the_arena_and_is_wiped_there), TEST(keys_outnumber_the_arena))
