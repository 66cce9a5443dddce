#include "jobs/events.h"

#include "jobs/events.sql.h"

enum {
    BATCH_EVENTS_MAX = 500
};

status events_enable(pg *ledger, error *err)
{
    outbox_state state = {0};
    PASS(events_survey(ledger, &state, err));
    return state.enabled ? ST_OK : pg_script(ledger, SQL_EVENTS_ENABLE, err);
}

status events_add(pg *txn, const event *news, error *err)
{
    AUTO(char) details = news->details != NULL ? json_to_text(news->details) : NULL;
    return PG_QUERY(txn, SQL_EVENT_ADD, NULL, err, pg_text(news->type), pg_text(news->tenant),
                    pg_int(news->job_id), pg_text(details));
}

status events_survey(pg *ledger, outbox_state *state, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(ledger, SQL_EVENTS_SURVEY, NULL, 0, &rows, err));
    *state = (outbox_state){pg_get_bool(rows, 0, 0), pg_get_int(rows, 0, 1)};
    return ST_OK;
}

status events_claim(pg *ledger, int64_t holder, int64_t lease_us, bool *held, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_EVENTS_CLAIM, &rows, err, pg_int(holder), pg_interval(lease_us)));
    *held = pg_changed(rows) > 0;
    return ST_OK;
}

status events_release(pg *ledger, int64_t holder, error *err)
{
    return PG_QUERY(ledger, SQL_EVENTS_RELEASE, NULL, err, pg_int(holder));
}

void event_batch_clear(event_batch *batch)
{
    names_clear(&batch->keys);
    names_clear(&batch->bodies);
    pg_array_clear(&batch->numbers);
    *batch = (event_batch){0};
}

status events_next(pg *ledger, event_batch *batch, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_EVENTS_NEXT, &rows, err, pg_int(BATCH_EVENTS_MAX)));
    batch->numbers.element = PG_TYPE_INT8;
    for (size_t i = 0; i < pg_count(rows); i++) {
        pg_array_add(&batch->numbers, pg_int(pg_get_int(rows, i, 0)));
        names_add(&batch->keys, pg_get_text(rows, i, 1));
        names_add(&batch->bodies, pg_get_text(rows, i, 2));
    }
    return ST_OK;
}

status events_delete(pg *ledger, event_batch *batch, error *err)
{
    return PG_QUERY(ledger, SQL_EVENTS_DELETE, NULL, err, pg_list(&batch->numbers));
}
