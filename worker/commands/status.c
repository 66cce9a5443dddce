/* status: the installation at a glance. */
#include <inttypes.h>

#include "base/clock.h"
#include "base/tenant.h"
#include "jobs/report.h"
#include "jobs/schedule/report.h"
#include "jobs/usage.h"
#include "kms/native/recovery.h"
#include "worker/commands/commands.h"
#include "worker/commands/root.h"
#include "worker/job_view.h"
#include "worker/live_view.h"
#include "worker/output.h"

enum {
    TENANTS_SHOWN = 50,
    TENANTS_PER_QUERY = 2000,
    JOBS_SHOWN = 50,
};

static const flag FLAG_CHECK = {"check", NULL, "exit with 1 if anything is overdue"};
static const flag FLAG_WATCH = {"watch", NULL, "show the workers and jobs live, until Ctrl-C"};

static void add_schedule_row(table *grid, const json_t *plan)
{
    const char *times = json_get_text(plan, "cron");
    const char *window = json_get_text(plan, "window");
    const json_t *last = json_object_get(plan, "last_job");
    const int64_t age_us = json_get_number(plan, "max_age_seconds") * SECOND_US;
    const label age = age_us > 0 ? duration_format(age_us) : (label){"key's max age"};
    table_add(grid, "%s", json_get_text(plan, "name"));
    table_add(grid, "%s", json_get_text(plan, "kind"));
    table_add(grid, "%s%s%s%s", times != NULL ? "" : "every ", times != NULL ? times : age.text,
              window != NULL ? ", " : "", window != NULL ? window : "");
    table_add(grid, "%s", json_get_text(plan, "next_at"));
    if (json_is_object(last)) {
        table_add(grid, "%" PRId64 ", %s", json_get_number(last, "id"),
                  json_get_text(last, "state"));
    } else {
        table_add(grid, "-");
    }
}

static void print_schedules(const json_t *schedules, bool has_workers)
{
    static const char *const HEADINGS[] = {"SCHEDULE", "KIND", "WHEN", "NEXT", "LAST JOB", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(schedules); i++) {
        add_schedule_row(&grid, json_array_get(schedules, i));
    }
    if (json_array_size(schedules) > 0) {
        say("%s", "");
        table_print(&grid, "");
    }
    for (size_t i = 0; i < json_array_size(schedules); i++) {
        const json_t *plan = json_array_get(schedules, i);
        const char *name = json_get_text(plan, "name");
        const json_t *skipped = json_object_get(plan, "skipped_tenants");
        if (json_array_size(skipped) > 0) {
            say("schedule %s skips %zu unknown or shredded tenant%s, such as %s", name,
                json_array_size(skipped), text_plural(json_array_size(skipped)),
                json_string_value(json_array_get(skipped, 0)));
        }
        if (has_workers && !json_get_flag(plan, "in_force")) {
            say("schedule %s is not in force as this config has it; restart the workers", name);
        }
    }
}

static void print_overdue(const json_t *overdue)
{
    if (json_array_size(overdue) > 0) {
        say("%s", "");
    }
    for (size_t i = 0; i < json_array_size(overdue); i++) {
        say("overdue: %s", json_get_text(json_array_get(overdue, i), "message"));
    }
}

static void add_key_cell(table *grid, const json_t *key, size_t others)
{
    if (!json_is_object(key)) {
        table_add(grid, "-");
        return;
    }
    const int64_t age_us = json_get_number(key, "age_seconds") * SECOND_US;
    AUTO(char) more = others > 0 ? string_format(" (+%zu)", others) : string_copy("");
    const label age = age_us > 0 ? duration_format(age_us) : (label){"0s"};
    table_add(grid, "v%" PRId64 ", %s%s", json_get_number(key, "version"),
              json_get_text(key, "created_at") != NULL ? age.text : "age unknown", more);
}

static const json_t *oldest_of(const json_t *keys)
{
    const json_t *oldest = json_array_get(keys, 0);
    for (size_t i = 1; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        if (json_get_number(key, "age_seconds") > json_get_number(oldest, "age_seconds")) {
            oldest = key;
        }
    }
    return oldest;
}

static void add_tenant_row(table *grid, const json_t *tenant)
{
    const json_t *deks = json_object_get(tenant, "deks");
    const json_t *data = json_object_get(tenant, "data");
    const char *state = json_get_text(tenant, "state");
    table_add(grid, "%s", json_get_text(tenant, "tenant"));
    if (text_equal(state, "active") && json_get_flag(tenant, "root_lost")) {
        state = "root lost";
    }
    table_add(grid, "%s", text_equal(state, "scheduled") ? "to shred" : state);
    add_key_cell(grid, json_object_get(tenant, "kek"), 0);
    add_key_cell(grid, oldest_of(deks), json_array_size(deks) > 0 ? json_array_size(deks) - 1 : 0);
    table_add(grid, "%" PRId64, json_get_number(tenant, "old_deks"));
    if (!json_is_object(data)) {
        table_add(grid, "%s", text_equal(state, "shredded") ? "-" : "not counted");
        return;
    }
    /* Rounded down, so that 100% means all of it. */
    table_add(grid, "%d%% of %s, %.10s",
              (int)(json_real_value(json_object_get(data, "active_share")) * 100),
              text_bytes((uint64_t)json_get_number(data, "bytes")).text,
              json_get_text(data, "counted_at"));
}

static void print_status(const json_t *report)
{
    static const char *const HEADINGS[] = {
        "TENANT", "STATE", "KEK, AGE", "DEK, AGE", ">OLD", "UNDER ACTIVE DEK", NULL,
    };

    const json_t *tenants = json_object_get(report, "tenants");
    const json_t *jobs = json_object_get(report, "jobs");
    const size_t workers = json_array_size(json_object_get(report, "workers"));
    roots_print(json_object_get(report, "roots"));
    say("%zu worker%s running", workers, text_plural(workers));
    if (json_array_size(jobs) > 0) {
        say("%s", "");
        job_view_print_list(jobs);
    }
    print_schedules(json_object_get(report, "schedules"), workers > 0);

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(tenants); i++) {
        add_tenant_row(&grid, json_array_get(tenants, i));
    }
    say("%s", json_array_size(tenants) == 0 ? "no tenants yet" : "");
    table_print(&grid, "");
    if (json_get_flag(report, "more_tenants")) {
        say("… and more: name the tenants, or give --json for all");
    }
    print_overdue(json_object_get(report, "overdue"));
}

static status report_all_tenants(const invocation *call, json_t *report, error *err)
{
    const workspace *space = &call->loaded->space;
    json_t *into = json_object_get(report, "tenants");
    const size_t limit = call->json ? TENANTS_PER_QUERY : TENANTS_SHOWN;

    AUTO(char) from = NULL;
    do {
        SCOPED(names) page = {0};
        const tenant_query query = {TENANTS_ON_FILE, .from = from, .limit = limit + 1};
        PASS(space->ring->tenants(space->ring, &query, &page, err));
        free(from);
        from = page.count > limit ? page.at[--page.count] : NULL;
        PASS(usage_report(space, &page, into, err));
    } while (from != NULL && call->json);

    if (from != NULL) {
        json_object_set_new(report, "more_tenants", json_true());
    }
    return ST_OK;
}

static status mark_stranded(const workspace *space, const json_t *tenants, error *err)
{
    SCOPED(names) stranded = {0};
    PASS(recovery_stranded(space->keeper, &stranded, err));
    for (size_t i = 0; i < json_array_size(tenants); i++) {
        json_t *tenant = json_array_get(tenants, i);
        if (names_search(&stranded, json_get_text(tenant, "tenant"))) {
            json_object_set_new(tenant, "root_lost", json_true());
        }
    }
    return ST_OK;
}

static status report_schedules(invocation *call, json_t *report, error *err)
{
    const workspace *space = &call->loaded->space;
    json_t *overdue = json_object_get(report, "overdue");
    PASS(schedules_report(space, &call->loaded->schedules, json_object_get(report, "schedules"),
                          overdue, err));
    PASS(shreds_report_overdue(space->ledger, overdue, err));
    if (flag_given(call, &FLAG_CHECK) && json_array_size(overdue) > 0) {
        call->exit = EXIT_BAD_RESULT;
    }
    return ST_OK;
}

static status run_watch(invocation *call, error *err)
{
    const workspace *space = NULL;
    if (call->json || call->operands.count > 0 || flag_given(call, &FLAG_CHECK)) {
        return FAIL_HINT(err, ST_USAGE, "leave one of the two out", "--watch does not go with %s",
                         call->json                 ? "--json"
                         : call->operands.count > 0 ? "tenants"
                                                    : "--check");
    }
    PASS(invocation_connect(call, &space, err));
    return live_view_run(space, err);
}

static status run_status(invocation *call, error *err)
{
    if (flag_given(call, &FLAG_WATCH)) {
        return run_watch(call, err);
    }
    const workspace *space = NULL;
    for (size_t i = 0; i < call->operands.count; i++) {
        PASS(tenant_check(call->operands.at[i], err));
    }
    names_sort(&call->operands);
    PASS(invocation_connect(call, &space, err));
    invocation_catch_up(call);

    AUTO(json_t) roots = NULL;
    AUTO(json_t) workers = NULL;
    AUTO(json_t) jobs = NULL;
    PASS(roots_report(call->loaded, &roots, err));
    PASS(workers_report(space->ledger, space->lease_us, &workers, err));
    PASS(report_list(space->ledger, &(job_filter){.only_unfinished = true, .limit = JOBS_SHOWN},
                     &jobs, err));

    AUTO(json_t) report = json_pack("{s:O, s:O, s:O, s:[], s:[], s:[]}", "roots", roots, "workers",
                                    workers, "jobs", jobs, "schedules", "overdue", "tenants");
    PASS(report_schedules(call, report, err));
    if (call->operands.count > 0) {
        PASS(keyring_require_tenants(space->ring, &call->operands, TENANTS_ON_FILE, err));
        PASS(usage_report(space, &call->operands, json_object_get(report, "tenants"), err));
    } else {
        PASS(report_all_tenants(call, report, err));
    }
    PASS(mark_stranded(space, json_object_get(report, "tenants"), err));
    invocation_answer(call, TAKE(report), print_status);
    return ST_OK;
}

const command COMMAND_STATUS = {
    .name = "status",
    .operands = "[TENANT...]",
    .most = ANY_NUMBER,
    .flags = FLAGS(&FLAG_CHECK, &FLAG_WATCH),
    .summary = "Show roots, workers, jobs, schedules and keys",
    .details = "The share of data under the active key is as the last job counted it;\n"
               "`keyturn verify` counts again.",
    .example = "status",
    .run = run_status,
};
