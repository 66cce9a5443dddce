#include "jobs/job.h"

#include <string.h>

#include "jobs/job.sql.h"
#include "jobs/kind.h"
#include "jobs/prune.h"

const char *const JOB_STATE_NAMES[] = {
    "queued", "running", "waiting", "paused", "done", "incomplete", "failed", "cancelled", NULL,
};

/* Reads a row's columns from left to right. */
typedef struct {
    const pg_rows *rows;
    size_t row;
    int column;
} row_cursor;

static const char *next_text(row_cursor *at)
{
    return pg_get_text(at->rows, at->row, at->column++);
}

static int64_t next_int(row_cursor *at)
{
    return pg_get_int(at->rows, at->row, at->column++);
}

static int64_t next_time(row_cursor *at)
{
    return pg_get_time(at->rows, at->row, at->column++);
}

static json_t *next_json(row_cursor *at)
{
    return json_loads(next_text(at), 0, NULL);
}

static job_state state_from_name(const char *name)
{
    job_state state = JOB_QUEUED;
    while (state < JOB_CANCELLED && strcmp(JOB_STATE_NAMES[state], name) != 0) {
        state++;
    }
    return state;
}

static void read_request(row_cursor *at, job *record)
{
    record->order.id = string_copy(next_text(at));
    record->kind_name = string_copy(next_text(at));
    record->order.kind = kind_named(record->kind_name);

    AUTO(json_t) options = next_json(at);
    request_restore(options, &record->order);
    record->tenant_count = next_int(at);
    record->actor = string_copy(next_text(at));
}

static void read_progress(row_cursor *at, job *record)
{
    job_counts *counts = &record->counts;
    counts->seen = next_int(at);
    counts->rewritten = next_int(at);
    counts->current = next_int(at);
    counts->skipped = next_int(at);
    counts->conflicts = next_int(at);
    counts->failed = next_int(at);
    counts->bytes_seen = next_int(at);
    counts->bytes_rewritten = next_int(at);
    record->notes = next_json(at);

    record->planned.items = next_int(at);
    record->planned.bytes = next_int(at);
    record->done.items = next_int(at);
    record->done.bytes = next_int(at);
    record->is_planned = next_int(at) != 0;
    record->order.caps.items = next_int(at);
    record->order.caps.bytes = next_int(at);
}

static void read_problem(row_cursor *at, job *record)
{
    const char *code = next_text(at);
    const char *message = next_text(at);
    const char *hint = next_text(at);
    if (code != NULL) {
        record->error_status = status_from_name(code);
        error_set(&record->problem, "%s", message != NULL ? message : "");
        error_hint(&record->problem, "%s", hint != NULL ? hint : "");
    }
    record->stalled_us = next_time(at);
}

static job *job_from_row(const pg_rows *rows, size_t row)
{
    row_cursor at = {rows, row, 0};
    job *record = memory_new(1, sizeof *record);
    record->id = next_int(&at);
    read_request(&at, record);

    record->state = state_from_name(next_text(&at));
    record->step = string_copy(next_text(&at));
    record->steps_done = next_json(&at);
    record->round = next_int(&at);
    record->memo = next_json(&at);
    read_progress(&at, record);
    read_problem(&at, record);

    record->created_us = next_time(&at);
    record->started_us = next_time(&at);
    record->due_us = next_time(&at);
    record->ended_us = next_time(&at);
    record->read_us = next_time(&at);
    return record;
}

void job_free(job *record)
{
    request_clear(&record->order);
    free(record->kind_name);
    free(record->actor);
    free(record->step);
    json_decref(record->steps_done);
    json_decref(record->memo);
    json_decref(record->notes);
    free(record);
}

static status read_jobs(pg *ledger, int64_t id, const job_filter *filter, pg_rows **rows,
                        error *err)
{
    return PG_QUERY(ledger, SQL_JOBS_READ, rows, err, pg_int(id), pg_text(filter->state),
                    pg_text(filter->tenant), pg_bool(filter->only_unfinished),
                    pg_int(filter->limit));
}

status job_load(pg *ledger, int64_t id, job **out, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(read_jobs(ledger, id, &(job_filter){.limit = 1}, &rows, err));
    if (id == 0 || pg_count(rows) == 0) {
        return prune_explain_absence(ledger, id, err);
    }
    *out = job_from_row(rows, 0);
    return ST_OK;
}

status job_resolve(pg *ledger, const char *name, int64_t *id, error *err)
{
    int64_t number = 0;
    AUTO(char) text = text_repair(name);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_JOB_RESOLVE, &rows, err, pg_text(text),
                  pg_int(text_to_number(name, &number) ? number : 0)));
    *id = pg_get_int(rows, 0, 0);
    if (*id == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn jobs list` shows them", "there is no job %s",
                         name);
    }
    return ST_OK;
}

status job_each(pg *ledger, const job_filter *filter, void (*visit)(void *self, const job *record),
                void *self, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(read_jobs(ledger, 0, filter, &rows, err));
    for (size_t row = 0; row < pg_count(rows); row++) {
        AUTO(job) record = job_from_row(rows, row);
        visit(self, record);
    }
    return ST_OK;
}
