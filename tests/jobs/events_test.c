#include "jobs/events.h"

#include "base/clock.h"
#include "jobs/ledger.h"
#include "tests/support/check.h"
#include "tests/support/database.h"

static pg *ledger_new(void)
{
    AUTO(char) address = test_database_new();
    AUTO(char) conninfo = string_format("%s options=-csearch_path=keyturn", address);
    pg *ledger = test_database_open(conninfo);
    CHECK_OK(schema_migrate(ledger, &LEDGER_SCHEMA, ERR));
    return ledger;
}

/* Takes the next batch out of the outbox, and checks its types. */
static void check_next(pg *ledger, const char *wanted)
{
    SCOPED(event_batch) batch = {0};
    SCOPED(buf) types = {0};
    REQUIRE_OK(events_next(ledger, &batch, ERR));
    for (size_t i = 0; i < batch.bodies.count; i++) {
        AUTO(json_t) body = json_loads(batch.bodies.at[i], 0, NULL);
        buf_format(&types, "%s%s", i > 0 ? " " : "", json_get_text(body, "type"));
    }
    CHECK_TEXT(buf_text(&types), wanted);
    CHECK_OK(events_delete(ledger, &batch, ERR));
}

static void records_nothing_until_enabled(void)
{
    AUTO(pg) ledger = ledger_new();
    CHECK_OK(events_add(ledger, &(event){.type = "early"}, ERR));
    CHECK_OK(events_enable(ledger, ERR));
    CHECK_OK(events_enable(ledger, ERR));
    CHECK_OK(events_add(ledger, &(event){.type = "late"}, ERR));
    check_next(ledger, "late");
    check_next(ledger, "");
}

static void details_cannot_replace_the_envelope(void)
{
    AUTO(pg) ledger = ledger_new();
    AUTO(json_t) details = json_pack("{s:s, s:s}", "type", "other", "reason", "it's");
    SCOPED(event_batch) batch = {0};
    CHECK_OK(events_enable(ledger, ERR));
    CHECK_OK(events_add(ledger, &(event){"hold.added", "acme", .details = details}, ERR));
    REQUIRE_OK(events_next(ledger, &batch, ERR));
    REQUIRE(batch.bodies.count == 1);

    AUTO(json_t) body = json_loads(batch.bodies.at[0], 0, NULL);
    CHECK_TEXT(batch.keys.at[0], "acme");
    CHECK_TEXT(json_get_text(body, "type"), "hold.added");
    CHECK_TEXT(json_get_text(body, "reason"), "it's");
    CHECK(json_is_null(json_object_get(body, "job_id")));
}

static void a_batch_holds_one_event_of_each_stream(void)
{
    static const event NEWS[] = {
        {"a1", "acme", .job_id = 1}, {"a2", "acme", .job_id = 1}, {"b1", "acme", .job_id = 2},
        {"c1", "acme", .job_id = 0}, {"c2", "acme", .job_id = 0}, {"a3", "acme", .job_id = 1},
    };

    AUTO(pg) ledger = ledger_new();
    CHECK_OK(events_enable(ledger, ERR));
    for (size_t i = 0; i < COUNT_OF(NEWS); i++) {
        CHECK_OK(events_add(ledger, &NEWS[i], ERR));
    }
    check_next(ledger, "a1 b1 c1");
    check_next(ledger, "a2 c2");
    check_next(ledger, "a3");
}

static void deleting_a_batch_spares_what_committed_late(void)
{
    AUTO(pg) ledger = ledger_new();
    AUTO(pg) slow = NULL;
    SCOPED(event_batch) batch = {0};
    CHECK_OK(events_enable(ledger, ERR));
    REQUIRE_OK(pg_begin(ledger, &slow, ERR));
    CHECK_OK(events_add(slow, &(event){"slow", .job_id = 1}, ERR));
    CHECK_OK(events_add(ledger, &(event){"quick", .job_id = 2}, ERR));

    CHECK_OK(events_next(ledger, &batch, ERR));
    CHECK_OK(pg_commit(slow, ERR));
    CHECK_OK(events_delete(ledger, &batch, ERR));
    check_next(ledger, "slow");
}

static bool claims(pg *ledger, int64_t holder, int64_t lease_us)
{
    bool held = false;
    CHECK_OK(events_claim(ledger, holder, lease_us, &held, ERR));
    return held;
}

static void one_publishes_at_a_time(void)
{
    AUTO(pg) ledger = ledger_new();
    CHECK_OK(events_enable(ledger, ERR));
    CHECK(claims(ledger, 1, HOUR_US));
    CHECK_OK(events_release(ledger, 2, ERR));
    CHECK(!claims(ledger, 2, HOUR_US));

    CHECK_OK(events_release(ledger, 1, ERR));
    CHECK(claims(ledger, 2, HOUR_US));

    /* A lease that has run out. */
    CHECK(claims(ledger, 2, -SECOND_US));
    CHECK(claims(ledger, 1, HOUR_US));
    CHECK(!claims(ledger, 2, HOUR_US));
}

TESTS(TEST(records_nothing_until_enabled), TEST(details_cannot_replace_the_envelope),
      TEST(a_batch_holds_one_event_of_each_stream),
      TEST(deleting_a_batch_spares_what_committed_late), TEST(one_publishes_at_a_time))
