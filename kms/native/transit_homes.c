#include "base/clock.h"
#include "kms/native/kek_transit.h"

#define HEARTBEAT_US SECOND_US

enum {
    CALLS_AT_ONCE = 16
};

struct transit_section {
    const char *name;
    transit *engine;
    transit_section *next;
};

status native_keyring_add_transit(keyring *ring, const settings *section, bool takes_new_keks,
                                  error *err)
{
    static const char *const KEYS[] = {TRANSIT_SETTINGS, NULL};

    native_keyring *self = native_of(ring);
    transit *engine = NULL;
    PASS(settings_allow(section, KEYS, NULL, err));
    PASS(transit_open(section, &engine, err));

    transit_section *added = memory_new(1, sizeof *added);
    *added = (transit_section){section->name, engine, self->transits};
    self->transits = added;
    if (takes_new_keks) {
        self->new_keks = section->name;
    }
    return ST_OK;
}

void transit_wake_all(const native_keyring *ring)
{
    for (const transit_section *known = ring->transits; known != NULL; known = known->next) {
        transit_wake(known->engine);
    }
}

void transit_close_all(native_keyring *ring)
{
    while (ring->transits != NULL) {
        transit_section *section = ring->transits;
        ring->transits = section->next;
        transit_free(section->engine);
        free(section);
    }
}

transit_home home_from_row(const pg_rows *rows, size_t row, int column)
{
    return (transit_home){
        .section = pg_get_text(rows, row, column),
        .mount_id = pg_get_text(rows, row, column + 1),
        .key = pg_get_text(rows, row, column + 2),
        .version = pg_get_int(rows, row, column + 3),
    };
}

status home_confirm(const home_visit *visit, error *err)
{
    SCOPED(buf) id = {0};
    PASS(transit_identify(visit->engine, visit->loop, &id, err));
    if (!text_equal(buf_text(&id), visit->home->mount_id)) {
        const transit_place place = transit_where(visit->engine);
        return FAIL_HINT(err, ST_USAGE, "check \"address\", \"namespace\" and \"mount\"",
                         "%s at %s is not the engine that the key \"%s\" was made in", place.mount,
                         place.address, visit->home->key);
    }
    return ST_OK;
}

/* The visits to the homes in one section. */
typedef struct {
    const transit_home *homes;
    size_t count;
    home_work *work;
    void *self;

    const transit_section *section;
    http_loop *loop;
    size_t next;

    pg *txn;
    int64_t heard_us;
} tour;

static void take_turns(void *self)
{
    tour *trip = self;
    error problem = {0};
    while (trip->next < trip->count && http_loop_result(trip->loop, &problem) == ST_OK) {
        const size_t index = trip->next++;
        const home_visit visit = {trip->section->engine, trip->loop, &trip->homes[index], index};
        if (!text_equal(visit.home->section, trip->section->name)) {
            continue;
        }
        const status result = trip->work(trip->self, &visit, &problem);
        if (result != ST_OK) {
            http_loop_stop(trip->loop, result, &problem);
        }
    }
}

/* The database ends a transaction that it does not hear from. */
static status keep_transaction(void *self, error *err)
{
    tour *trip = self;
    if (trip->txn == NULL || clock_steady_us() - trip->heard_us < HEARTBEAT_US) {
        return ST_OK;
    }
    trip->heard_us = clock_steady_us();
    return pg_script(trip->txn, "SELECT", err);
}

static status run_tour(tour *trip, error *err)
{
    AUTO(http_loop) loop = transit_borrow_loop(trip->section->engine);
    trip->loop = loop;
    trip->next = 0;
    http_loop_keep(loop, CALLS_AT_ONCE);
    http_loop_watch(loop, keep_transaction, trip);
    for (size_t i = 0; i < CALLS_AT_ONCE && trip->next < trip->count; i++) {
        http_loop_spawn(loop, take_turns, trip);
    }
    while (http_loop_tasks(loop) > 0) {
        http_loop_turn(loop);
    }
    return http_loop_result(loop, err);
}

static status require_section(const native_keyring *ring, const char *name, error *err)
{
    for (const transit_section *known = ring->transits; known != NULL; known = known->next) {
        if (text_equal(known->name, name)) {
            return ST_OK;
        }
    }
    error_set(err, "KEKs live in the Transit engine \"%s\", but it is not in the config", name);
    error_hint(err, "add a section [transit %s]", name);
    return ST_USAGE;
}

status homes_visit(native_keyring *ring, pg *txn, const transit_home *homes, size_t count,
                   home_work *work, void *self, error *err)
{
    for (size_t i = 0; i < count; i++) {
        PASS(require_section(ring, homes[i].section, err));
    }
    tour trip = {homes, count, work, self, .txn = txn, .heard_us = clock_steady_us()};
    for (trip.section = ring->transits; trip.section != NULL; trip.section = trip.section->next) {
        TRY(run_tour(&trip, err), err, "transit \"%s\"", trip.section->name);
    }
    return ST_OK;
}
