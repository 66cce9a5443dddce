/* Phrases, passwords, and what a slot's box and voucher are bound to. */
#include "kms/native/slot.h"

#include <string.h>

#include "base/encoding.h"
#include "kms/bip39.h"
#include "tests/support/check.h"

static void phrases_are_those_of_bip39(void)
{
    secret key;
    SCOPED(buf) phrase = {0};
    memset(key.bytes, 0x7f, KEY_SIZE);
    REQUIRE_OK(bip39_format(&key, &phrase, ERR));
    CHECK_TEXT(buf_text(&phrase),
               "legal winner thank year wave sausage worth useful legal winner thank year wave "
               "sausage worth useful legal winner thank year wave sausage worth title");
    CHECK_NUMBER(bip39_count_words(buf_span(&phrase)), 24);
}

static void check_spelling(const char *typed, const char *wanted)
{
    SCOPED(buf) password = {0};
    CHECK_OK(password_normalise(span_of_text(typed), &password, ERR));
    CHECK_TEXT(buf_text(&password), wanted);
}

static void a_password_has_one_spelling(void)
{
    check_spelling("cafe\u0301 \ufb01ve", "caf\u00e9 five");
    check_spelling("\n \uff21\u00a0b\u3000\n\n", "A b");
    check_spelling("\U0001f511  Two", "\U0001f511  Two");
}

static void what_is_no_password_is_refused(void)
{
    SCOPED(buf) out = {0};
    SCOPED(buf) swelling = {0};
    for (int i = 0; i < PASSWORD_MAX_SIZE / 3; i++) {
        buf_append_text(&swelling, "\ufdfa");
    }
    CHECK_FAILS(password_normalise(buf_span(&swelling), &out, ERR), ST_USAGE, "limit");
    CHECK_FAILS(password_normalise(span_of_text("a\x1b[Db"), &out, ERR), ST_USAGE, "control");
    CHECK_FAILS(password_normalise(span_of_text("caf\xe9"), &out, ERR), ST_USAGE, "not UTF-8");
    CHECK_FAILS(password_normalise(span_of_text("\u3000"), &out, ERR), ST_USAGE, "empty");
    CHECK_NUMBER(out.size, 0);

    CHECK_OK(password_check_new(span_of_text("12345678"), ERR));
    CHECK_FAILS(password_check_new(span_of_text("\u00e9234567"), ERR), ST_USAGE, "fewer than 8");
    CHECK_FAILS(password_check_new(span_of_text("12345678\U000d0000"), ERR), ST_USAGE, "newer");
}

/* From the tests of Argon2's reference implementation. */
static void argon2id_gives_the_published_answer(void)
{
    AUTO(secret) key = NULL;
    SCOPED(buf) hex = {0};
    REQUIRE_OK(password_derive(span_of_text("password"), span_of_text("somesalt"),
                               (password_cost){2, 256, 2}, &key, ERR));
    hex_encode(secret_span(key), &hex);
    CHECK_TEXT(buf_text(&hex), "6d093c501fd5999645e0ea3bf620d7b8be7fd2db59c20d9fff9539da2bf57037");
}

static const secret SPELT = {{1}};
static const secret KEK = {{2}};
static const secret OTHER = {{3}};

typedef struct {
    key_slot slot;
    slot_keys keys;
    slot_parcel parcel; /* with KEK as version 7 */
} fixture;

static void fixture_clear(fixture *f)
{
    slot_keys_clear(&f->keys);
    slot_parcel_clear(&f->parcel);
}

static fixture fixture_new(void)
{
    fixture f = {.slot = {.tenant = "acme", .name = "safe", .kind = SLOT_KIND_RECOVERY}};
    CHECK_OK(slot_create(&f.slot, secret_span(&SPELT), &f.keys, ERR));
    CHECK_OK(slot_seal(&f.slot, f.keys.sender_key, 7, &KEK, &f.parcel, ERR));
    return f;
}

static void only_the_secret_opens_a_box_and_only_as_its_version(void)
{
    SCOPED(fixture) f = fixture_new();
    SCOPED(slot_keys) keys = {0};
    AUTO(secret) opened = NULL;
    const span box = buf_span(&f.parcel.box);
    CHECK_FAILS(slot_unlock(&f.slot, secret_span(&OTHER), &keys, ERR), ST_CORRUPT, "not its");
    REQUIRE_OK(slot_unlock(&f.slot, secret_span(&SPELT), &keys, ERR));

    CHECK_FAILS(slot_open(&f.slot, &keys, 8, box, &opened, ERR), ST_CORRUPT, "not sealed by");
    CHECK_FAILS(slot_open(&f.slot, &keys, 7, NO_SPAN, &opened, ERR), ST_CORRUPT, "missing");
    REQUIRE_OK(slot_open(&f.slot, &keys, 7, box, &opened, ERR));
    CHECK(span_equal(secret_span(opened), secret_span(&KEK)));
}

static void the_public_key_is_not_enough_to_fill_a_box(void)
{
    SCOPED(fixture) f = fixture_new();
    SCOPED(slot_parcel) planted = {0};
    AUTO(secret) opened = NULL;
    REQUIRE_OK(slot_seal(&f.slot, &OTHER, 7, &KEK, &planted, ERR));
    CHECK_FAILS(slot_open(&f.slot, &f.keys, 7, buf_span(&planted.box), &opened, ERR), ST_CORRUPT,
                "not sealed by");
}

static bool vouches(const fixture *f, const key_slot *slot, const secret *kek_bytes)
{
    AUTO(secret) sender_key = NULL;
    return slot_vouch(slot, kek_bytes, buf_span(&f->parcel.box), buf_span(&f->parcel.voucher),
                      &sender_key, ERR) == ST_OK;
}

static void a_voucher_covers_all_of_a_slot(void)
{
    SCOPED(fixture) f = fixture_new();
    CHECK(vouches(&f, &f.slot, &KEK));
    CHECK(!vouches(&f, &f.slot, &OTHER));

    key_slot changed[8];
    for (size_t i = 0; i < COUNT_OF(changed); i++) {
        changed[i] = f.slot;
    }
    changed[0].tenant = "globex";
    changed[1].name = "desk";
    changed[2].kind = SLOT_KIND_PASSWORD;
    changed[3].id[0] ^= 1;
    changed[4].public_key[31] ^= 1;
    changed[5].cost.passes = 1;
    changed[6].cost.memory_kib = 1;
    changed[7].cost.lanes = 1;
    for (size_t i = 0; i < COUNT_OF(changed); i++) {
        CHECK(!vouches(&f, &changed[i], &KEK));
    }
    f.parcel.box.data[0] ^= 1;
    CHECK(!vouches(&f, &f.slot, &KEK));
}

static void a_row_cannot_ask_for_more_than_the_limits(void)
{
    static const password_cost COSTS[] = {
        {11, 64, 1}, {0, 64, 1}, {1, (1 << 20) + 1, 1}, {1, 7, 1}, {1, 1024, 17}, {1, 64, 0},
    };
    key_slot slot = {.tenant = "acme", .name = "desk", .kind = SLOT_KIND_PASSWORD};
    SCOPED(slot_keys) keys = {0};
    for (size_t i = 0; i < COUNT_OF(COSTS); i++) {
        slot.cost = COSTS[i];
        CHECK_FAILS(slot_unlock(&slot, span_of_text("x"), &keys, ERR), ST_REFUSED, "the limits");
    }
    slot.cost = (password_cost){10, 128, 16};
    CHECK_FAILS(slot_unlock(&slot, span_of_text("x"), &keys, ERR), ST_CORRUPT, "not its password");
}

TESTS(TEST(phrases_are_those_of_bip39), TEST(a_password_has_one_spelling),
      TEST(what_is_no_password_is_refused), TEST(argon2id_gives_the_published_answer),
      TEST(only_the_secret_opens_a_box_and_only_as_its_version),
      TEST(the_public_key_is_not_enough_to_fill_a_box), TEST(a_voucher_covers_all_of_a_slot),
      TEST(a_row_cannot_ask_for_more_than_the_limits))
