#include "jobs/prune.h"

#include <inttypes.h>

#include "jobs/audit.h"
#include "jobs/prune.sql.h"

enum {
    BATCH_JOBS = 100,
    BATCH_ROWS = 10000,
};

static status drop_jobs(pg *txn, pg_array *ids, error *err)
{
    AUTO(json_t) detail = json_pack("{s:I}", "jobs", (json_int_t)ids->count);
    PASS(PG_QUERY(txn, SQL_PRUNE_JOBS, NULL, err, pg_list(ids)));
    return audit_note(txn, "jobs.pruned", NULL, detail, err);
}

status prune_batch(pg *ledger, int64_t age_us, int64_t *count, bool *more, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) chosen = NULL;
    PASS(pg_begin(ledger, &txn, err));
    PASS(PG_QUERY(txn, SQL_PRUNE_CHOOSE, &chosen, err, pg_interval(age_us), pg_int(BATCH_JOBS),
                  pg_int(BATCH_ROWS)));
    *more = pg_count(chosen) > 0;
    if (!*more) {
        return ST_OK;
    }

    SCOPED(pg_array) ids = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < pg_count(chosen); i++) {
        pg_array_add(&ids, pg_int(pg_get_int(chosen, i, 0)));
    }
    AUTO(pg_rows) dropped = NULL;
    PASS(PG_QUERY(txn, SQL_PRUNE_DETAILS, &dropped, err, pg_list(&ids), pg_int(BATCH_ROWS)));
    if (pg_get_int(dropped, 0, 0) == BATCH_ROWS) {
        return pg_commit(txn, err);
    }

    PASS(drop_jobs(txn, &ids, err));
    PASS(pg_commit(txn, err));
    *count += ids.count;
    return ST_OK;
}

status prune_find(pg *ledger, int64_t job_id, json_t **summary, status *error_status, error *err)
{
    AUTO(pg_rows) rows = NULL;
    *summary = NULL;
    PASS(PG_QUERY(ledger, SQL_PRUNED_READ, &rows, err, pg_int(job_id)));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }
    const char *code = pg_get_text(rows, 0, 3);
    *error_status = code != NULL ? status_from_name(code) : ST_OK;
    *summary = json_pack("{s:I, s:s, s:s, s:s, s:o, s:b}", "id", (json_int_t)job_id, "request_id",
                         pg_get_text(rows, 0, 0), "kind", pg_get_text(rows, 0, 1), "state",
                         pg_get_text(rows, 0, 2), "ended_at", json_time(pg_get_time(rows, 0, 4)),
                         "pruned", true);
    return ST_OK;
}

status prune_explain_absence(pg *ledger, int64_t job_id, error *err)
{
    AUTO(json_t) summary = NULL;
    status ignored = ST_OK;
    PASS(prune_find(ledger, job_id, &summary, &ignored, err));
    if (summary == NULL) {
        return FAIL(err, ST_NOT_FOUND, "there is no job %" PRId64, job_id);
    }
    return FAIL_HINT(err, ST_NOT_FOUND, "order the work again, under a new request id",
                     "job %" PRId64 " ended at %s, and has been pruned", job_id,
                     json_get_text(summary, "ended_at"));
}
