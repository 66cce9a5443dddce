#include "jobs/task.h"

#include "base/clock.h"
#include "jobs/task.sql.h"

enum {
    /* A cap is drawn on in portions of this part of a second, to spare the ledger. */
    PORTIONS_PER_SECOND = 20,
};

#define IDLE_CREDIT_US (100 * MILLISECOND_US)
#define NAP_US (20 * MILLISECOND_US)

task task_begin(const workspace *space, const job *record, lease *hold)
{
    return (task){
        .space = space,
        .record = record,
        .order = &record->order,
        .hold = hold,
        .dry = hold == NULL,
        .memo = record->memo != NULL ? json_deep_copy(record->memo) : json_object(),
    };
}

void task_clear(task *work)
{
    json_decref(work->memo);
    tally_clear(&work->sum);
}

status task_proceed(void *work, error *err)
{
    const lease *hold = ((const task *)work)->hold;
    if (hold != NULL && hold->recalled) {
        return FAIL(err, ST_STOPPED, "asked to stop");
    }
    if (hold != NULL && clock_steady_us() > hold->valid_until_us) {
        return FAIL(err, ST_STOPPED, "the lease has run out");
    }
    return ST_OK;
}

status task_sleep(task *work, int64_t duration_us, error *err)
{
    const int64_t end_us = clock_steady_us() + duration_us;
    for (int64_t left_us = duration_us; left_us > 0; left_us = end_us - clock_steady_us()) {
        clock_sleep(MIN_OF(left_us, NAP_US));
        PASS(task_proceed(work, err));
    }
    return ST_OK;
}

rate_caps task_caps(const task *work)
{
    if (work->hold == NULL) {
        return (rate_caps){0};
    }
    return (rate_caps){work->hold->max_items, work->hold->max_bytes};
}

static int64_t portion(int64_t cap, int64_t paid, int64_t wanted)
{
    return cap == 0 || paid >= wanted ? 0 : MAX_OF(wanted - paid, cap / PORTIONS_PER_SECOND);
}

/* Pays for a portion and waits its turn. A change of the caps voids the turn, and nothing is paid.
 */
static status pay(task *work, amount price, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_PACE, &rows, err, pg_int(work->record->id),
                  pg_int(price.items), pg_int(price.bytes), pg_interval(IDLE_CREDIT_US)));
    const int64_t turn_us = clock_steady_us() + pg_get_time(rows, 0, 1) - pg_get_time(rows, 0, 0);
    const rate_caps caps = {pg_get_int(rows, 0, 2), pg_get_int(rows, 0, 3)};
    work->hold->max_items = caps.items;
    work->hold->max_bytes = caps.bytes;

    while (clock_steady_us() < turn_us) {
        PASS(task_sleep(work, MIN_OF(turn_us - clock_steady_us(), NAP_US), err));
        if (task_caps(work).items != caps.items || task_caps(work).bytes != caps.bytes) {
            return ST_OK;
        }
    }
    work->paid.items += price.items;
    work->paid.bytes += price.bytes;
    return ST_OK;
}

status task_pace(task *work, amount wanted, error *err)
{
    for (;;) {
        const rate_caps caps = task_caps(work);
        const amount price = {
            portion(caps.items, work->paid.items, wanted.items),
            portion(caps.bytes, work->paid.bytes, wanted.bytes),
        };
        if (price.items == 0 && price.bytes == 0) {
            break;
        }
        PASS(pay(work, price, err));
    }
    work->paid.items = MAX_OF(work->paid.items - wanted.items, 0);
    work->paid.bytes = MAX_OF(work->paid.bytes - wanted.bytes, 0);
    return ST_OK;
}

status task_tenants(const task *work, const tenant_query *range, names *found, error *err)
{
    if (work->record->tenant_count == 0) {
        tenant_query living = *range;
        living.filter = TENANTS_LIVING;
        return work->space->ring->tenants(work->space->ring, &living, found, err);
    }
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_JOB_TENANTS, &rows, err, pg_int(work->record->id),
                  pg_text(range->from), pg_text(range->until), pg_int((int64_t)range->limit)));
    pg_get_names(rows, found);
    return ST_OK;
}
