/* A real pool and its services at work, while another thread steers the job. */
#include "worker/pool.h"

#include <pthread.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/file.h"
#include "jobs/control.h"
#include "jobs/kinds/kinds.h"
#include "jobs/queue.h"
#include "tests/support/check.h"
#include "tests/support/database.h"
#include "worker/deposit.h"
#include "worker/scheduler.h"

enum {
    THREADS = 6,
    ITEMS_PER_TENANT = 200,
    ROUNDS = 4,
    SLOW_ITEMS_PER_SECOND = 40,
};

/* This only catches a hang. */
#define PATIENCE_US (3 * MINUTE_US)

static const char *const TENANTS[] = {"acme", "globex", "initech"};

#define ITEM_COUNT (COUNT_OF(TENANTS) * ITEMS_PER_TENANT)

static status open_app(const char *folder, app **loaded)
{
    AUTO(char) database = test_database_new();
    AUTO(char) config_path = path_join(folder, "keyturn.ini");
    AUTO(char) key_path = path_join(folder, "root.key");
    AUTO(char) objects = path_join(folder, "objects");
    AUTO(char) text = string_format("[keyturn]\ndatabase = %s\nkey_cache = 0\n"
                                    "[root main]\ntype = file\npath = root.key\n"
                                    "[source files]\ntype = dir\npath = objects\n",
                                    database);
    SCOPED(buf) key = {0};
    CHECK(mkdir(objects, 0700) == 0);
    PASS(random_hex(KEY_SIZE, &key, ERR));
    PASS(file_create(key_path, 0600, buf_span(&key), ERR));
    PASS(file_create(config_path, 0600, span_of_text(text), ERR));
    PASS(app_load(config_path, loaded, ERR));
    return app_connect(*loaded, MAY_PAIR, ERR);
}

static status fill(const workspace *space, const char *folder)
{
    AUTO(char) path = path_join(folder, "content");
    SCOPED(buf) content = {0};
    test_bytes(1, 3000, &content);
    PASS(file_create(path, 0600, buf_span(&content), ERR));

    label titles[ITEMS_PER_TENANT];
    deposit_file files[ITEMS_PER_TENANT];
    for (size_t i = 0; i < ITEMS_PER_TENANT; i++) {
        titles[i] = text_count(i);
        files[i] = (deposit_file){titles[i].text, path, -1, content.size};
    }
    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        SCOPED(deposit) into = {.space = space, .store = space->sources[0], .tenant = TENANTS[i]};
        PASS(deposit_files(&into, files, ITEMS_PER_TENANT, ERR));
    }
    return ST_OK;
}

typedef struct {
    const workspace *space;
    int64_t job_id;
} steering;

static bool await_number(pg *ledger, const char *sql, int64_t least)
{
    const int64_t end_us = clock_steady_us() + PATIENCE_US;
    while (test_query_number(ledger, sql) < least && clock_steady_us() < end_us) {
        clock_sleep(10 * MILLISECOND_US);
    }
    return CHECK(clock_steady_us() < end_us);
}

/* Each pause catches several threads at work. The test's machine may be slow, so the job may end.
 */
static void *steer(void *argument)
{
    static const char *const AT_WORK =
        "SELECT count(*) + 2 * (SELECT count(ended_at) FROM jobs) FROM shards "
        "WHERE worker IS NOT NULL AND source IS NOT NULL AND role = 2";
    static const char *const AT_REST = "SELECT (count(*) = 0)::int FROM shards WHERE worker > 0";

    const steering *self = argument;
    const workspace *space = self->space;
    for (int round = 0; round < ROUNDS && await_number(space->ledger, AT_WORK, 2); round++) {
        const rate_caps caps = {SLOW_ITEMS_PER_SECOND + round, (round % 2) << 20};
        if (control_cap(space, self->job_id, caps, ERR) == ST_REFUSED ||
            control_pause(space, self->job_id, ERR) == ST_REFUSED) {
            CHECK(round > 0);
            return NULL;
        }
        await_number(space->ledger, AT_REST, 1);
        CHECK_OK(control_resume(space, self->job_id, ERR));
    }
    const status lifted = control_cap(space, self->job_id, (rate_caps){0}, ERR);
    CHECK(lifted == ST_OK || lifted == ST_REFUSED);
    return NULL;
}

/* As `worker --drain` does it. */
static status drain(const workspace *space, services *helpers)
{
    const int64_t end_us = clock_steady_us() + PATIENCE_US;
    while (clock_steady_us() < end_us) {
        queue_load services_load = QUEUE_BUSY;
        queue_load jobs_load = QUEUE_BUSY;
        PASS(services_survey(helpers, &services_load, ERR));
        PASS(queue_survey(space->ledger, PATIENCE_US, &jobs_load, ERR));
        if (services_load == QUEUE_IDLE && jobs_load == QUEUE_IDLE &&
            test_query_number(space->ledger, "SELECT count(*) - count(ended_at) FROM jobs") == 0) {
            return ST_OK;
        }
        clock_sleep(20 * MILLISECOND_US);
    }
    return FAIL(ERR, ST_FAILED, "the jobs did not end");
}

static job_counts counts_when_done(const workspace *space, int64_t job_id)
{
    AUTO(job) record = NULL;
    if (!CHECK_OK(job_load(space->ledger, job_id, &record, ERR))) {
        return (job_counts){0};
    }
    CHECK_TEXT(JOB_STATE_NAMES[record->state], "done");
    return record->counts;
}

static void rotates_while_it_is_paused_capped_and_resumed(void)
{
    static const service_kind *const SERVICES[] = {&SCHEDULER, &ROOT_WATCH, NULL};

    const char *folder = test_folder();
    AUTO(app) loaded = NULL;
    AUTO(services) helpers = NULL;
    AUTO(pool) workers = NULL;
    REQUIRE_OK(open_app(folder, &loaded));
    const workspace *space = &loaded->space;
    REQUIRE_OK(fill(space, folder));
    REQUIRE_OK(services_start(loaded, SERVICES, &helpers, ERR));
    REQUIRE_OK(pool_start(space, THREADS, false, &workers, ERR));

    const submission how = {.actor = "test"};
    const request rotation = {
        .kind = &ROTATE_DEK, .all = true, .caps.items = SLOW_ITEMS_PER_SECOND};
    steering wheel = {.space = space};
    pthread_t thread;
    REQUIRE_OK(queue_submit(space, &rotation, &how, &wheel.job_id, ERR));
    REQUIRE(pthread_create(&thread, NULL, steer, &wheel) == 0);
    CHECK_OK(drain(space, helpers));
    pthread_join(thread, NULL);
    CHECK_NUMBER(counts_when_done(space, wheel.job_id).seen, ITEM_COUNT);

    int64_t verify_id = 0;
    REQUIRE_OK(
        queue_submit(space, &(request){.kind = &VERIFY, .all = true}, &how, &verify_id, ERR));
    REQUIRE_OK(drain(space, helpers));
    CHECK_NUMBER(counts_when_done(space, verify_id).current, ITEM_COUNT);
    CHECK_NUMBER(test_query_number(space->ledger, "SELECT min(key_version) FROM census "
                                                  "WHERE job_id = (SELECT max(id) FROM jobs)"),
                 2);
    CHECK_NUMBER(test_query_number(space->ledger, "SELECT max(version) FROM deks"), 2);
}

THREADED_TESTS(TEST(rotates_while_it_is_paused_capped_and_resumed))
