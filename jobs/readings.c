#include "jobs/readings.h"

#include "base/clock.h"
#include "jobs/readings.sql.h"

enum {
    REST_PER_WORK = 20, /* so a reading keeps the databases busy for a twentieth of the time */
    GAPS_PER_CLAIM = 5, /* how long a worker that dies while taking one holds up the next */
};

void reading_clear(reading *value)
{
    json_decref(value->figures);
    *value = (reading){0};
}

status reading_load(pg *ledger, const reading_kind *kind, reading *latest, bool *is_due, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_READING_LOAD, &rows, err, pg_text(kind->name)));
    reading_clear(latest);
    *is_due = pg_count(rows) == 0 || pg_get_bool(rows, 0, 3);
    if (pg_count(rows) > 0 && pg_get_text(rows, 0, 0) != NULL) {
        latest->figures = json_loads(pg_get_text(rows, 0, 0), 0, NULL);
        latest->age_us = MAX_OF(pg_get_time(rows, 0, 2) - pg_get_time(rows, 0, 1), 0);
    }
    return ST_OK;
}

status reading_renew(const workspace *space, const schedule_list *plans, const reading_kind *kind,
                     error *err)
{
    AUTO(pg_rows) claimed = NULL;
    PASS(PG_QUERY(space->ledger, SQL_READING_CLAIM, &claimed, err, pg_text(kind->name),
                  pg_interval(kind->gap_us * GAPS_PER_CLAIM)));
    if (pg_changed(claimed) == 0) {
        return ST_OK;
    }

    const int64_t started_us = clock_steady_us();
    AUTO(json_t) figures = json_object();
    const status taken = kind->take(space, plans, figures, err);
    AUTO(char) text = taken == ST_OK ? json_to_text(figures) : NULL;

    /* Time spent on a server that did not answer says nothing of what the reading costs. */
    const int64_t rest_us = taken == ST_OK ? (clock_steady_us() - started_us) * REST_PER_WORK : 0;
    PASS(PG_QUERY(space->ledger, SQL_READING_STORE, NULL, err, pg_text(kind->name), pg_text(text),
                  pg_interval(MAX_OF(kind->gap_us, rest_us))));
    return taken;
}
