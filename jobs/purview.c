#include "jobs/purview.h"

#include "jobs/purview.sql.h"

status purview_each(pg *ledger, const purview *view, const purview_query *query,
                    status (*visit)(void *self, const job *record, error *err), void *self,
                    error *err)
{
    SCOPED(pg_array) kinds = {0};
    SCOPED(pg_array) tenants = pg_array_of_names(view->tenants);
    SCOPED(pg_array) keys = pg_array_of_names(view->keys);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_JOBS_WITHIN, &rows, err, pg_int(query->id), pg_int(query->before),
                  pg_text(query->state), pg_text(query->tenant), pg_int(query->limit),
                  pg_names_or_null(view->kinds, &kinds), pg_bool(view->all_tenants),
                  pg_list(&tenants), pg_list(&keys)));

    for (size_t row = 0; row < pg_count(rows); row++) {
        AUTO(job) record = NULL;
        const status found = job_load(ledger, pg_get_int(rows, row, 0), &record, err);
        if (found != ST_NOT_FOUND) { /* else it has just been pruned */
            PASS(found);
            PASS(visit(self, record, err));
        }
    }
    return ST_OK;
}

status purview_find_request(pg *ledger, const char *request_id, int64_t *id, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_JOB_OF_REQUEST, &rows, err, pg_text(request_id)));
    *id = pg_count(rows) > 0 ? pg_get_int(rows, 0, 0) : 0;
    return ST_OK;
}
