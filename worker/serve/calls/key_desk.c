#include "worker/serve/calls/key_desk.h"

#include "base/clock.h"
#include "base/log.h"
#include "jobs/sources.h"
#include "worker/serve/calls/key_watch.h"

enum {
    CACHE_CAPACITY = 30000, /* so that its keys fit in the locked arena */
    CACHE_RENEWERS = 2,
};

/* A key is cached apart for each set of terms, so no call rides on a grant that had other terms. */
enum {
    ONLY_RECORD = 1 << 0, /* no grant and no material, to learn an id's name and purpose */
    FOR_DATA = 1 << 1,
    LEAVES_COPIES = 1 << 2,
};

struct key_desk {
    const workspace *space;
    key_cache *cache;
    key_watch *watch;
    _Atomic int64_t next_complaint_us;
};

static bool is_made_on_first_use(const workspace *space, const char *name)
{
    bool is_named = text_equal(name, "default");
    for (size_t i = 0; i < space->source_count && !is_named; i++) {
        is_named = text_equal(name, source_describe(space->sources[i])->key_name);
    }
    return is_named;
}

static grant_use use_of(const key_ask *ask)
{
    return (ask->variant & FOR_DATA) != 0 ? GRANT_ENCRYPT : GRANT_DATA_KEY;
}

/* An id's purpose is judged before it is asked for. */
static bool purpose_forbids(keyring *ring, const key_ask *ask)
{
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    error ignored = {0};
    names_add(&one, ask->tenant);
    const key_query query = {.tenants = &one, .name = ask->name, .only_active = true};
    return ask->id == NULL && ring->keys(ring, &query, &found, &ignored) == ST_OK &&
           found.count > 0 && data_key_check_use(found.at[0], use_of(ask), &ignored) != ST_OK;
}

/*
 * A wrong root, a restored database and a damaged row are no fault of the caller's. All become
 * ST_CORRUPT, which the cache takes for a refusal, and the caller is told is the service's failure.
 */
static status sort_failure(keyring *ring, const key_ask *ask, status result)
{
    return result == ST_USAGE || (result == ST_REFUSED && !purpose_forbids(ring, ask)) ? ST_CORRUPT
                                                                                       : result;
}

static status grant_key(const workspace *space, const key_ask *ask, bool leaves_service,
                        data_key **key, error *err)
{
    const key_grant grant = {
        .tenant = ask->tenant,
        .id = ask->id,
        .name = ask->name,
        .keep_us = space->key_cache_us,
        .is_renewal = !leaves_service,
        .use = use_of(ask),
        .leaves_copies = (ask->variant & LEAVES_COPIES) != 0,
    };
    if (ask->id == NULL && is_made_on_first_use(space, ask->name)) {
        return keyring_grant_active(space->ring, &grant, key, err);
    }
    return space->ring->grant(space->ring, &grant, key, err);
}

static status find_record(keyring *ring, const key_ask *ask, data_key **key, error *err)
{
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    names_add(&one, ask->tenant);
    PASS(ring->keys(ring, &(key_query){.tenants = &one, .id = ask->id}, &found, err));
    if (found.count > 0) {
        *key = TAKE(found.at[0]);
        return ST_OK;
    }
    PASS(keyring_require_tenants(ring, &one, TENANTS_USABLE, err));
    return FAIL_HINT(err, ST_NOT_FOUND, "it may be another tenant's, or damaged",
                     "the tenant \"%s\" has no key %s", ask->tenant, key_id_format(ask->id).text);
}

static status fetch_key(void *self, const key_ask *ask, data_key **key, int64_t *keep_us,
                        error *err)
{
    const workspace *space = ((const key_desk *)self)->space;
    *keep_us = space->key_cache_us;
    const status result = ask->variant == ONLY_RECORD ? find_record(space->ring, ask, key, err)
                                                      : grant_key(space, ask, false, key, err);
    return sort_failure(space->ring, ask, result);
}

static void complain(void *self, const error *problem)
{
    key_desk *desk = self;
    const int64_t now_us = clock_steady_us();
    if (now_us >= desk->next_complaint_us) {
        desk->next_complaint_us = now_us + MINUTE_US;
        log_warning("a cached key was not renewed: %s", problem->message);
    }
}

status key_desk_open(const app *loaded, key_desk **desk, error *err)
{
    AUTO(key_desk) self = memory_new(1, sizeof *self);
    self->space = &loaded->space;

    /* What a client seals may go to any source, and retire must know of them all. */
    PASS(sources_mark_all(self->space, err));

    const key_cache_options options = {
        .fetch = fetch_key,
        .self = self,
        .capacity = CACHE_CAPACITY,
        .renewers = CACHE_RENEWERS,
        .renewal_failed = complain,
    };
    PASS(key_cache_new(&options, &self->cache, err));
    PASS(key_watch_start(loaded, self->cache, &self->watch, err));
    *desk = TAKE(self);
    return ST_OK;
}

void key_desk_free(key_desk *desk)
{
    if (desk->watch != NULL) {
        key_watch_free(desk->watch);
    }
    if (desk->cache != NULL) {
        key_cache_free(desk->cache);
    }
    free(desk);
}

void desk_visit_clear(desk_visit *visit)
{
    free(TAKE(visit->problem));
    free(TAKE(visit->refused_name));
}

static key_ask ask_of(const desk_visit *visit, const key_id *id, const char *name)
{
    const unsigned terms =
        (visit->use == GRANT_ENCRYPT ? FOR_DATA : 0U) | (visit->leaves_copies ? LEAVES_COPIES : 0U);
    return (key_ask){visit->call->tenant, id, id == NULL ? name : NULL, terms};
}

static status approach_database(const desk_visit *visit, const key_ask *ask, error *err)
{
    if (visit->problem != NULL &&
        (visit->refused_name == NULL || text_equal(visit->refused_name, ask->name))) {
        *err = *visit->problem;
        return visit->setback;
    }
    return route_await_database(visit->call, err);
}

static status remember(desk_visit *visit, const key_ask *ask, status result, const error *err)
{
    /* A caller who was told that its bytes are damaged might throw them away. */
    result = result == ST_CORRUPT ? ST_FAILED : result;
    if (result == ST_RETRY || (result != ST_OK && ask->id == NULL)) {
        desk_visit_clear(visit);
        visit->setback = result;
        visit->problem = memory_new(1, sizeof *visit->problem);
        *visit->problem = *err;
        visit->refused_name = string_copy(result == ST_RETRY ? NULL : ask->name);
    }
    return result;
}

static status borrow(desk_visit *visit, const key_ask *ask, key_loan *loan, error *err)
{
    key_cache *cache = visit->desk->cache;
    SCOPED(key_loan) seen = {0};
    status result = key_cache_peek(cache, ask, &seen) ? ST_OK : approach_database(visit, ask, err);
    if (result == ST_OK) {
        result = key_cache_borrow(cache, ask, loan, err);
    }
    return remember(visit, ask, result, err);
}

static status judge_record(desk_visit *visit, const data_key *record, const char *name, error *err)
{
    PASS(route_require(visit->call, record->name, err));
    if (name != NULL && !text_equal(name, record->name)) {
        return FAIL(err, ST_REFUSED, "key %s is not a version of the key \"%s\"",
                    key_id_format(&record->id).text, name);
    }
    return data_key_check_use(record, visit->use, err);
}

/* To a client that has only some of the tenant's keys, an unknown id looks like any other key's. */
static status admit_id(desk_visit *visit, const key_ask *ask, const char *name, error *err)
{
    static const char NO_KEYS_NAME[] = "";

    SCOPED(key_loan) record = {0};
    PASS(name != NULL ? route_require(visit->call, name, err) : ST_OK);
    if (!key_cache_peek(visit->desk->cache, ask, &record)) {
        const key_ask only_record = {ask->tenant, ask->id, NULL, ONLY_RECORD};
        const status found = borrow(visit, &only_record, &record, err);
        PASS(found == ST_NOT_FOUND ? route_require(visit->call, NO_KEYS_NAME, err) : ST_OK);
        PASS(found);
    }
    return judge_record(visit, record.key, name, err);
}

status desk_borrow_active(desk_visit *visit, const char *name, key_loan *loan, error *err)
{
    const key_ask ask = ask_of(visit, NULL, name);
    PASS(route_require(visit->call, name, err));
    return borrow(visit, &ask, loan, err);
}

status desk_borrow_successor(desk_visit *visit, const char *name, const data_key *from,
                             key_loan *loan, error *err)
{
    PASS(desk_borrow_active(visit, name, loan, err));
    if (!text_equal(name, from->name) || loan->key->version >= from->version) {
        return ST_OK;
    }
    /* Another process has seen a rotation that this one has not heard of. */
    data_key outdated = *loan->key;
    outdated.state = KEY_SUPERSEDED;
    key_cache_notice(visit->desk->cache, &outdated);
    key_loan_clear(loan);
    return desk_borrow_active(visit, name, loan, err);
}

status desk_borrow_by_id(desk_visit *visit, const key_id *id, const char *name, key_loan *loan,
                         error *err)
{
    const key_ask ask = ask_of(visit, id, NULL);
    PASS(admit_id(visit, &ask, name, err));
    return borrow(visit, &ask, loan, err);
}

status desk_hand_out(desk_visit *visit, const key_id *id, const char *name, data_key **key,
                     int64_t *left_us, error *err)
{
    const workspace *space = visit->desk->space;
    const key_ask ask = ask_of(visit, id, name);
    PASS(id != NULL ? admit_id(visit, &ask, name, err) : route_require(visit->call, name, err));
    PASS(remember(visit, &ask, approach_database(visit, &ask, err), err));

    const int64_t until_us = clock_steady_us() + space->key_cache_us;
    const status granted = grant_key(space, &ask, true, key, err);
    PASS(remember(visit, &ask, sort_failure(space->ring, &ask, granted), err));
    *left_us = MAX_OF(until_us - clock_steady_us(), 0);
    return ST_OK;
}
