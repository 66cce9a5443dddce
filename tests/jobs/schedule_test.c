#include "jobs/schedule/schedule.h"

#include <string.h>

#include "base/file.h"
#include "jobs/kind.h"
#include "tests/support/check.h"
#include "worker/config.h"

/* Lines 1 and 2, and with SECTION line 3. */
#define START "[root main]\n[keyturn]\n"
#define SECTION START "[schedule s]\n"
#define DAILY_DEK SECTION "kind = rotate-dek\nmax_age = 1d\n"

typedef struct {
    config *conf;
    schedule_list list;
} loaded;

static void loaded_clear(loaded *self)
{
    schedule_list_clear(&self->list);
    if (self->conf != NULL) {
        config_free(self->conf);
    }
}

static status load(const char *text, loaded *self)
{
    AUTO(char) path = path_join(test_folder(), "keyturn.ini");
    PASS(file_create(path, 0600, span_of_text(text), ERR));
    PASS(config_load(path, &self->conf, ERR));
    return schedule_list_read(self->conf->sections, self->conf->section_count, &(keyring){0},
                              &self->list, ERR);
}

static void reads_every_key(void)
{
    SCOPED(loaded) got = {0};
    REQUIRE_OK(load(DAILY_DEK "tenants = b c , a,b c\nkey = mail\nlazy = true\nfollow_up = true\n"
                              "max_items_per_second = 5\nmax_bytes_per_second = 2KiB\n"
                              "spread = 1h\nwindow = 23:00-01:00\n",
                    &got));
    const schedule *plan = &got.list.at[0];
    REQUIRE(plan->order.tenants.count == 2);
    CHECK_TEXT(plan->order.tenants.at[0], "a");
    CHECK_TEXT(plan->order.tenants.at[1], "b c");
    CHECK_TEXT(plan->order.key_name, "mail");
    CHECK(plan->order.lazy && plan->follows_up && !plan->order.all);
    CHECK_NUMBER(plan->order.caps.items, 5);
    CHECK_NUMBER(plan->order.caps.bytes, 2048);
    CHECK_NUMBER(plan->spread_us, HOUR_US);
    CHECK_NUMBER(plan->window.length_us, 2 * HOUR_US);
}

static void has_defaults(void)
{
    SCOPED(loaded) got = {0};
    REQUIRE_OK(load(SECTION "kind = retire\nmax_age = 30d\n", &got));
    REQUIRE(got.list.count == 3);
    CHECK(got.list.at[0].order.all && !schedule_watches_keys(&got.list.at[0]));
    CHECK_TEXT(got.list.at[1].order.kind->name, "rotate-intermediate");
    CHECK_NUMBER(got.list.at[1].max_age_us, DAY_US);
    CHECK(got.list.at[2].order.only_due && schedule_watches_keys(&got.list.at[2]));
}

static void gives_way_to_another_intermediate_schedule(void)
{
    SCOPED(loaded) got = {0};
    REQUIRE_OK(load(SECTION "kind = rotate-intermediate\ncron = 0 0 * * 0\n", &got));
    REQUIRE(got.list.count == 2);
    CHECK(!got.list.at[0].order.all);
    CHECK_TEXT(got.list.at[1].name, OWN_AGES_SCHEDULE);
}

static void gives_way_to_another_schedule_for_own_ages(void)
{
    SCOPED(loaded) got = {0};
    REQUIRE_OK(load(SECTION "kind = rotate-dek\nmax_age = own\nfollow_up = true\n", &got));
    REQUIRE(got.list.count == 2);
    CHECK(got.list.at[0].order.only_due && got.list.at[0].follows_up);
    CHECK_TEXT(got.list.at[1].name, "intermediate");
}

static void refuses_a_bad_schedule_at_its_line(void)
{
    static const char *const CASES[][3] = {
        {SECTION "max_age = 1d\n", ":3", "kind"},
        {SECTION "kind = rotate\n", ":4", "unknown kind"},
        {SECTION "kind = shred\n", ":4", "cannot be scheduled"},
        {SECTION "kind = rotate-root\n", ":4", "cannot be scheduled"},
        {SECTION "kind = verify\n", ":3", "either max_age or cron"},
        {SECTION "kind = verify\ncron = 0 0 31 2 *\n", ":5", "never fire"},
        {SECTION "kind = verify\nmax_age = 0\n", ":5", "at least 1s"},
        {SECTION "kind = verify\nmax_age = 30\n", ":5", "max_age"},
        {SECTION "kind = verify\nlazy = true\n", ":5", "takes no"},
        {SECTION "kind = rotate-kek\nfollow_up = true\n", ":5", "takes no"},
        {SECTION "kind = rotate-kek\nkey = k\n", ":5", "takes no"},
        {SECTION "kind = rotate-intermediate\ntenants = a\n", ":5", "takes no"},
        {SECTION "kind = verify\nmax_age = 1d\nspread = 1h\n", ":6", "spread is for"},
        {DAILY_DEK "cron = * * * * *\n", ":6", "either max_age or cron"},
        {DAILY_DEK "tenants = ,\n", ":6", "no tenant"},
        {DAILY_DEK "tenants = a, b/c\n", ":6", "tenant"},
        {DAILY_DEK "key =\n", ":6", "key name"},
        {DAILY_DEK "window = night\n", ":6", "window"},
        {DAILY_DEK "max_items_per_second = -1\n", ":6", "max_items_per_second"},
        {DAILY_DEK "maxage = 1d\n", ":6", "maxage"},
        {START "[schedule intermediate]\nkind = verify\nmax_age = 1d\n", ":4", "is kept for"},
        {START "[schedule named-keys]\nkind = verify\nmax_age = 1d\n", ":3", "is kept for"},
        {SECTION "kind = rotate-kek\nmax_age = own\n", ":5", "is for rotate-dek"},
        {SECTION "kind = rotate-dek\nmax_age = own\ntenants = a\n", ":6", "takes no"},
        {START "intermediate_max_age = soon\n", ":3", "intermediate_max_age"},
        {START
         "intermediate_max_age = 1d\n[schedule s]\nkind = rotate-intermediate\nmax_age = 2d\n",
         ":3", "keep one"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(loaded) got = {0};
        const status result = load(CASES[i][0], &got);
        CHECK_FAILS(result, ST_USAGE, CASES[i][1]);
        CHECK_FAILS(result, ST_USAGE, CASES[i][2]);
    }
}

static void check_definitions(const char *a, const char *b, bool are_equal)
{
    SCOPED(loaded) first = {0};
    SCOPED(loaded) second = {0};
    REQUIRE_OK(load(a, &first));
    REQUIRE_OK(load(b, &second));
    CHECK(text_equal(first.list.at[0].definition, second.list.at[0].definition) == are_equal);
}

static void tells_definitions_apart(void)
{
    check_definitions(DAILY_DEK, SECTION "max_age = 24h\ntenants = all\nkind = rotate-dek\n", true);
    check_definitions(DAILY_DEK, DAILY_DEK "tenants = all,\n", false);
    check_definitions(DAILY_DEK, DAILY_DEK "follow_up = true\n", false);
    check_definitions(DAILY_DEK, DAILY_DEK "window = 01:00-02:00\n", false);
    check_definitions(DAILY_DEK, DAILY_DEK "max_items_per_second = 1\n", false);
}

TESTS(TEST(reads_every_key), TEST(has_defaults), TEST(gives_way_to_another_intermediate_schedule),
      TEST(gives_way_to_another_schedule_for_own_ages), TEST(refuses_a_bad_schedule_at_its_line),
      TEST(tells_definitions_apart))
