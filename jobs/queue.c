#include "jobs/queue.h"

#include <inttypes.h>

#include "jobs/admission.h"
#include "jobs/ledger.h"
#include "jobs/queue.sql.h"
#include "jobs/safeguards.h"
#include "jobs/transition.h"

enum {
    RUNNING_JOBS_MAX = 256
};

/* With many tenants, it is enough that one has a key of that name. */
static status check_key_name(const workspace *space, const request *order, error *err)
{
    SCOPED(key_list) found = {0};
    const key_query query = {&order->tenants, .name = order->key_name, .limit = 1};
    PASS(space->ring->keys(space->ring, &query, &found, err));
    if (found.count == 0 && !kind_has(order->kind, CREATES_TENANTS)) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn keys TENANT` lists a tenant's keys",
                         "there is no key \"%s\"", order->key_name);
    }
    if (found.count > 0 && found.at[0]->erased && order->tenants.count == 1 &&
        !kind_has(order->kind, ERASES)) {
        return FAIL(err, ST_NOT_FOUND, "the key \"%s\" is shredded, or scheduled to be",
                    order->key_name);
    }
    return ST_OK;
}

static status require_unless_recreated(keyring *ring, const names *tenants, error *err)
{
    SCOPED(names) recreated = {0};
    SCOPED(names) others = {0};
    PASS(
        ring->tenants(ring, &(tenant_query){TENANTS_RECREATED, .among = tenants}, &recreated, err));
    for (size_t i = 0; i < tenants->count; i++) {
        if (!names_search(&recreated, tenants->at[i])) {
            names_add(&others, tenants->at[i]);
        }
    }
    return keyring_require_tenants(ring, &others, TENANTS_USABLE, err);
}

static status check_tenants(const workspace *space, const request *order, error *err)
{
    keyring *ring = space->ring;
    if (kind_has(order->kind, FINDS_RECREATED)) {
        return require_unless_recreated(ring, &order->tenants, err);
    }
    if (!kind_has(order->kind, CREATES_TENANTS)) {
        const bool erases = kind_has(order->kind, ERASES);
        return keyring_require_tenants(ring, &order->tenants,
                                       erases ? TENANTS_ON_FILE : TENANTS_USABLE, err);
    }
    SCOPED(names) known = {0};
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_ON_FILE, .among = &order->tenants}, &known,
                       err));
    return keyring_require_tenants(ring, &known, TENANTS_USABLE, err);
}

status queue_check(const workspace *space, const request *order, error *err)
{
    PASS(admission_check_kind(space->ring, order->kind, err));
    PASS(space->ring->admit != NULL ? space->ring->check_root(space->ring, NULL, err) : ST_OK);
    if (order->tenants.count > 0) {
        PASS(check_tenants(space, order, err));
    }
    if (order->tenants.count > 0 && order->key_name != NULL) {
        PASS(check_key_name(space, order, err));
    }
    return admission_check(space, order, err);
}

status queue_find(const workspace *space, const request *order, int64_t *job_id, error *err)
{
    *job_id = 0;
    if (order->id == NULL) {
        return ST_OK;
    }
    uint8_t digest[REQUEST_DIGEST_SIZE];
    AUTO(pg_rows) rows = NULL;
    PASS(request_digest(order, digest, err));
    PASS(PG_QUERY(space->ledger, SQL_REQUEST_FIND, &rows, err, pg_text(order->id),
                  pg_bytes(span_of(digest, sizeof digest))));
    if (pg_count(rows) > 0 && !pg_get_bool(rows, 0, 1)) {
        return FAIL_HINT(err, ST_REFUSED, "other work needs another id",
                         "the request id \"%s\" already stands for other work, job %" PRId64,
                         order->id, pg_get_int(rows, 0, 0));
    }
    *job_id = pg_count(rows) > 0 ? pg_get_int(rows, 0, 0) : 0;
    return ST_OK;
}

static const char *scope_of(const request *order)
{
    if (!kind_has(order->kind, TAKES_TENANT)) {
        return "parents";
    }
    return order->all ? "all" : "tenants";
}

status queue_insert(pg *txn, const request *order, const char *request_id, const submission *how,
                    int64_t *job_id, error *err)
{
    uint8_t digest[REQUEST_DIGEST_SIZE];
    AUTO(pg_rows) rows = NULL;
    PASS(request_digest(order, digest, err));
    PASS(PG_QUERY(txn, SQL_REQUEST_INSERT, &rows, err, pg_text(request_id),
                  pg_bytes(span_of(digest, sizeof digest))));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }

    const int64_t id = pg_get_int(rows, 0, 0);
    AUTO(json_t) options = request_options(order);
    AUTO(char) options_text = json_to_text(options);
    AUTO(char) actor = text_repair(how->actor);
    SCOPED(pg_array) tenants = pg_array_of_names(&order->tenants);
    PASS(PG_QUERY(txn, SQL_JOB_INSERT, NULL, err, pg_int(id), pg_text(request_id),
                  pg_text(order->kind->name), pg_text(options_text), pg_text(actor),
                  pg_text(scope_of(order)), pg_list(&tenants),
                  pg_bool(kind_has(order->kind, ERASES)), pg_int(how->pinned_worker),
                  pg_int(order->caps.items), pg_int(order->caps.bytes)));
    PASS(transition_enter(txn, id, order->kind->steps[0].name, 0, err));
    *job_id = id;
    return ST_OK;
}

status queue_submit(const workspace *space, const request *order, const submission *how,
                    int64_t *job_id, error *err)
{
    PASS(queue_find(space, order, job_id, err));
    if (*job_id != 0) {
        return ST_OK;
    }
    if (!how->is_accepted) {
        PASS(queue_check(space, order, err));
    }

    SCOPED(buf) made_up = {0};
    PASS(random_hex(16, &made_up, err));
    AUTO(pg) txn = NULL;
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(queue_insert(txn, order, order->id != NULL ? order->id : buf_text(&made_up), how, job_id,
                      err));
    PASS(safeguards_store(space, txn, *job_id, err));
    PASS(pg_commit(txn, err));
    return *job_id != 0 ? ST_OK : queue_find(space, order, job_id, err);
}

status queue_admit(pg *ledger, const job_focus *focus, error *err)
{
    SCOPED(pg_array) storage = {0};
    const pg_arg ids = job_focus_arg(focus, &storage);
    AUTO(pg_rows) news = NULL;
    PASS(PG_QUERY(ledger, SQL_QUEUE_HAS_NEWS, &news, err, ids));
    if (!pg_get_bool(news, 0, 0)) {
        return ST_OK;
    }

    AUTO(pg) txn = NULL;
    AUTO(pg_rows) locked = NULL;
    PASS(pg_begin(ledger, &txn, err));
    PASS(pg_query(txn, SQL_ADMISSION_LOCK, NULL, 0, &locked, err));
    if (!pg_get_bool(locked, 0, 0)) {
        return ST_OK;
    }

    AUTO(pg_rows) started = NULL;
    PASS(PG_QUERY(txn, SQL_JOBS_WAKE, NULL, err, ids));
    PASS(PG_QUERY(txn, SQL_JOBS_START, &started, err, ids, pg_int(RUNNING_JOBS_MAX)));
    if (pg_changed(started) > 0) {
        PASS(ledger_notify(txn, err));
    }
    return pg_commit(txn, err);
}

status queue_line(pg *ledger, const job *record, job_focus *line, int64_t *paused_id, error *err)
{
    *paused_id = 0;
    if (record->state == JOB_RUNNING) {
        *line = (job_focus){memory_new(1, sizeof(int64_t)), 1};
        line->ids[0] = record->id;
        return ST_OK;
    }
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_QUEUE_LINE, &rows, err, pg_int(record->id)));
    *line = (job_focus){memory_new(pg_count(rows), sizeof(int64_t)), pg_count(rows)};
    for (size_t i = 0; i < line->count; i++) {
        line->ids[i] = pg_get_int(rows, i, 0);
        if (*paused_id == 0 && pg_get_bool(rows, i, 1)) {
            *paused_id = line->ids[i];
        }
    }
    return ST_OK;
}

status queue_survey(pg *ledger, int64_t patience_us, queue_load *load, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_QUEUE_SURVEY, &rows, err, pg_interval(patience_us)));
    if (pg_get_bool(rows, 0, 0)) {
        *load = QUEUE_BUSY;
    } else {
        *load = pg_get_bool(rows, 0, 1) ? QUEUE_STALLED : QUEUE_IDLE;
    }
    return ST_OK;
}
