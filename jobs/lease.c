#include "jobs/lease.h"

#include "jobs/lease.sql.h"

status worker_id_make(int64_t *id, error *err)
{
    PASS(random_fill(id, sizeof *id, err));
    *id = (*id & INT64_MAX) | 1;
    return ST_OK;
}

status worker_attach(pg *session, const worker_identity *self, error *err)
{
    PASS(PG_QUERY(session, SQL_WORKER_ATTACH, NULL, err, pg_int(self->id)));
    return worker_renew(session, self, 0, NULL, 0, err);
}

status worker_started_at(pg *ledger, int64_t id, int64_t *started_us, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_WORKER_STARTED, &rows, err, pg_int(id)));
    *started_us = pg_count(rows) > 0 ? pg_get_time(rows, 0, 0) : 0;
    return ST_OK;
}

status worker_renew(pg *session, const worker_identity *self, int64_t lease_us, renewal *renewals,
                    size_t count, error *err)
{
    PASS(PG_QUERY(session, SQL_WORKER_SEEN, NULL, err, pg_int(self->id), pg_text(self->name),
                  pg_int(self->threads), pg_bool(self->is_resident)));
    if (count == 0) {
        return ST_OK;
    }

    SCOPED(pg_array) ids = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) fences = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) items = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) bytes = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < count; i++) {
        pg_array_add(&ids, pg_int(renewals[i].shard_id));
        pg_array_add(&fences, pg_int(renewals[i].fence));
        pg_array_add(&items, pg_int(renewals[i].done.items));
        pg_array_add(&bytes, pg_int(renewals[i].done.bytes));
    }
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(session, SQL_LEASES_RENEW, &rows, err, pg_int(self->id), pg_interval(lease_us),
                  pg_list(&ids), pg_list(&fences), pg_list(&items), pg_list(&bytes)));

    for (size_t row = 0; row < pg_count(rows); row++) {
        renewal *answered = &renewals[pg_get_int(rows, row, 0)];
        answered->held = true;
        answered->wanted = pg_get_bool(rows, row, 1);
        answered->caps = (rate_caps){pg_get_int(rows, row, 2), pg_get_int(rows, row, 3)};
    }
    return ST_OK;
}

status workers_reap(pg *session, const worker_identity *self, int64_t lease_us, error *err)
{
    PASS(PG_QUERY(session, SQL_WORKERS_REAP, NULL, err, pg_int(self->id), pg_interval(lease_us)));
    return pg_script(session, SQL_SHARDS_DROP_VOID, err);
}

status worker_detach(pg *session, const worker_identity *self, error *err)
{
    return PG_QUERY(session, SQL_WORKER_DETACH, NULL, err, pg_int(self->id));
}

status workers_report(pg *ledger, int64_t lease_us, json_t **out, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_WORKERS_LIST, &rows, err, pg_interval(lease_us)));
    *out = json_array();
    for (size_t i = 0; i < pg_count(rows); i++) {
        json_array_append_new(*out, json_pack("{s:s, s:I, s:I, s:o, s:o}", "name",
                                              pg_get_text(rows, i, 0), "threads",
                                              (json_int_t)pg_get_int(rows, i, 1), "busy",
                                              (json_int_t)pg_get_int(rows, i, 2), "started_at",
                                              json_time(pg_get_time(rows, i, 3)), "seen_at",
                                              json_time(pg_get_time(rows, i, 4))));
    }
    return ST_OK;
}
