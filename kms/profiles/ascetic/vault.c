/*
 * KEKs as the application's Vault adapter keeps them: the versions of a Transit key that is named
 * after the tenant, used with no context.
 */
#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/http/url.h"
#include "kms/profiles/ascetic/store.h"
#include "kms/profiles/ascetic/vault.sql.h"

enum {
    ROTATION_WAIT_US = 5 * SECOND_US,
    ROTATION_POLL_US = 200 * MILLISECOND_US,
};

/* Requests about one tenant's key. */
typedef struct {
    transit *engine;
    http_loop *loop;
    buf name;
    transit_key key;
    transit_item *items;
    size_t item_count;
} errand;

static errand errand_for(const ascetic_store *store, const char *tenant, size_t item_count)
{
    errand trip = {
        .engine = store->engine,
        .loop = transit_borrow_loop(store->engine),
        .items = memory_new(item_count, sizeof(transit_item)),
        .item_count = item_count,
    };
    url_encode(tenant, &trip.name);
    return trip;
}

static void errand_clear(errand *trip)
{
    for (size_t i = 0; i < trip->item_count; i++) {
        buf_clear(&trip->items[i].output);
    }
    free(trip->items);
    transit_key_clear(&trip->key);
    buf_clear(&trip->name);
    http_loop_free(trip->loop);
}

/* Leaves latest_version 0 if there is no such key. */
static status read_key(errand *trip, error *err)
{
    const char *name = buf_text(&trip->name);
    const status result = transit_key_read(trip->engine, trip->loop, name, &trip->key, err);
    if (result == ST_OK && (trip->key.is_derived || !trip->key.authenticates)) {
        return FAIL_HINT(err, ST_REFUSED, "check `mount`: the application makes no such key",
                         "the Transit key \"%s\" is derived, or its cipher is no AEAD", name);
    }
    return result == ST_NOT_FOUND ? ST_OK : result;
}

static status run(errand *trip, transit_verb verb, int64_t version, error *err)
{
    const transit_batch batch = {verb, buf_text(&trip->name), version, trip->items,
                                 trip->item_count};
    return transit_run(trip->engine, trip->loop, &batch, err);
}

/* A trim that was cut short leaves versions that are barred from use, but can be brought back. */
static int64_t first_version(const transit_key *key)
{
    return MAX_OF(key->first_kept_version, 1);
}

status vault_keks_list(ascetic_store *store, const names *tenants, stored_list *found, error *err)
{
    /* Other keys in the mount are somebody else's. */
    SCOPED(names) known = {0};
    PASS(ascetic_tenants(&store->base, &(tenant_query){.among = tenants}, &known, err));

    for (size_t i = 0; i < known.count; i++) {
        SCOPED(errand) trip = errand_for(store, known.at[i], 0);
        PASS(read_key(&trip, err));
        for (int64_t version = first_version(&trip.key); version <= trip.key.latest_version;
             version++) {
            stored_key *kek = stored_list_add(found, LEVEL_KEK, known.at[i], NULL);
            kek->version = version;
            kek->created_us = transit_key_created(&trip.key, version) * SECOND_US;
            kek->origin = string_format("%" PRId64, kek->created_us);
            kek->is_current = version == trip.key.latest_version;
        }
    }
    return ST_OK;
}

status vault_keks_unwrap(key_store *base, const wrapper *parent, stored_key *const *keys,
                         size_t count, error *err)
{
    if (parent->kek == NULL) {
        return ST_OK;
    }
    SCOPED(errand) trip = errand_for(ascetic_of(base), parent->kek->tenant, count);
    for (size_t i = 0; i < count; i++) {
        trip.items[i].input = buf_span(&keys[i]->wrapped);
    }
    const status result = run(&trip, TRANSIT_DECRYPT, 0, err);
    PASS(result == ST_NOT_FOUND ? ST_OK : result);

    for (size_t i = 0; i < count; i++) {
        const transit_item *answer = &trip.items[i];
        keys[i]->parent_is_gone = result == ST_NOT_FOUND || answer->outcome == TRANSIT_TOO_OLD;
        if (!keys[i]->parent_is_gone && answer->outcome == TRANSIT_DONE &&
            answer->output.size == KEY_SIZE && keys[i]->material == NULL) {
            keys[i]->material = secret_new();
            memcpy(keys[i]->material->bytes, answer->output.data, KEY_SIZE);
        }
    }
    return ST_OK;
}

/* A new DEK under another mount's key would break its stream. A rewrap has just used the key. */
static status check_predecessor(ascetic_store *store, const stored_key *before, error *err)
{
    SCOPED(errand) trip = errand_for(store, before->tenant, 1);
    trip.items[0].input = buf_span(&before->wrapped);
    PASS(run(&trip, TRANSIT_DECRYPT, 0, err));
    return trip.items[0].outcome == TRANSIT_DONE
               ? ST_OK
               : vault_keks_check_owner(store, before->tenant, err);
}

status vault_keks_wrap(key_store *base, const wrapper *parent, stored_key *const *keys,
                       size_t count, error *err)
{
    if (count > 0 && keys[0]->replaces != NULL) {
        PASS(check_predecessor(ascetic_of(base), keys[0]->replaces, err));
    }
    SCOPED(errand) trip = errand_for(ascetic_of(base), parent->kek->tenant, count);
    for (size_t i = 0; i < count; i++) {
        trip.items[i].input = secret_span(keys[i]->material);
    }
    PASS(run(&trip, TRANSIT_ENCRYPT, parent->kek->version, err));

    for (size_t i = 0; i < count; i++) {
        buf_truncate(&keys[i]->fresh, 0);
        buf_append(&keys[i]->fresh, buf_span(&trip.items[i].output));
        trip.items[i].input = buf_span(&keys[i]->fresh);
    }
    PASS(run(&trip, TRANSIT_DECRYPT, 0, err));
    for (size_t i = 0; i < count; i++) {
        if (!span_equal(buf_span(&trip.items[i].output), secret_span(keys[i]->material))) {
            return FAIL(err, ST_RETRY, "the Transit key \"%s\" does not give back what it wraps",
                        buf_text(&trip.name));
        }
    }
    return ST_OK;
}

/*
 * Only its name ties a key to a tenant, and another mount can have a key of that name. *is_found
 * is false if there is no key, or no DEK to try it on.
 */
static status try_key(ascetic_store *store, const char *tenant, bool *is_found, error *err)
{
    *is_found = false;
    SCOPED(work) open = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(key_table_begin(&store->deks, &open, err));
    if (shape_can_hold_tenant(open.shape, tenant)) {
        PASS(TABLE_QUERY(&open, SQL_ASCETIC_NEWEST_DEKS, &rows, err, pg_text(tenant)));
    }
    PASS(pg_commit(open.txn, err));
    if (rows == NULL || pg_count(rows) == 0) {
        return ST_OK;
    }

    SCOPED(errand) trip = errand_for(store, tenant, pg_count(rows));
    for (size_t i = 0; i < trip.item_count; i++) {
        trip.items[i].input = pg_get_bytes(rows, i, 0);
    }
    const status result = run(&trip, TRANSIT_DECRYPT, 0, err);
    if (result != ST_OK) {
        return result == ST_NOT_FOUND ? ST_OK : result;
    }
    for (size_t i = 0; i < trip.item_count; i++) {
        *is_found = *is_found || trip.items[i].outcome == TRANSIT_DONE;
    }
    return *is_found
               ? ST_OK
               : FAIL_HINT(err, ST_REFUSED,
                           "check `address`, `namespace` and `mount`: it may be another's key",
                           "the Transit key \"%s\" opens none of that tenant's newest DEKs",
                           buf_text(&trip.name));
}

status vault_keks_check_owner(ascetic_store *store, const char *tenant, error *err)
{
    bool is_found = false;
    return try_key(store, tenant, &is_found, err);
}

/* A request that got no answer may still be carried out, and a second would add another version. */
static status rotate_once(errand *trip, error *err)
{
    const int64_t before = trip->key.latest_version;
    const status result = transit_key_rotate(trip->engine, trip->loop, buf_text(&trip->name), err);
    const int64_t deadline_us = clock_steady_us() + ROTATION_WAIT_US;
    while (result == ST_RETRY && clock_steady_us() < deadline_us) {
        clock_sleep(ROTATION_POLL_US);
        error ignored = {0};
        if (read_key(trip, &ignored) == ST_OK && trip->key.latest_version > before) {
            return ST_OK;
        }
    }
    return result;
}

status vault_keks_rotate(ascetic_store *store, stored_key *const *keks, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        PASS(vault_keks_check_owner(store, keks[i]->tenant, err));
        SCOPED(errand) trip = errand_for(store, keks[i]->tenant, 0);
        PASS(read_key(&trip, err));
        if (trip.key.latest_version == keks[i]->replaces->version) {
            PASS(rotate_once(&trip, err));
            keks[i]->is_written = true;
        }
    }
    return ST_OK;
}

static stored_key *find_kek(stored_key *const *keks, size_t count, const char *tenant,
                            int64_t version)
{
    for (size_t i = 0; i < count; i++) {
        if (keks[i]->version == version && strcmp(keks[i]->tenant, tenant) == 0) {
            return keks[i];
        }
    }
    return NULL;
}

/* Transit drops versions only from the oldest up, so one that must stay keeps all later ones. */
static status trim_key(ascetic_store *store, const char *tenant, stored_key *const *keks,
                       size_t count, error *err)
{
    bool is_found = false;
    PASS(try_key(store, tenant, &is_found, err));
    SCOPED(errand) trip = errand_for(store, tenant, 0);
    PASS(read_key(&trip, err));

    const int64_t first = first_version(&trip.key);
    int64_t kept = first;
    while (kept < trip.key.latest_version && find_kek(keks, count, tenant, kept) != NULL) {
        kept++;
    }
    if (!is_found || kept == first) {
        return ST_OK;
    }
    PASS(transit_key_trim(trip.engine, trip.loop, buf_text(&trip.name), kept, err));
    for (int64_t version = first; version < kept; version++) {
        find_kek(keks, count, tenant, version)->is_written = true;
    }
    return ST_OK;
}

status vault_keks_trim(ascetic_store *store, stored_key *const *keks, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || strcmp(keks[i]->tenant, keks[i - 1]->tenant) != 0) {
            PASS(trim_key(store, keks[i]->tenant, keks, count, err));
        }
    }
    return ST_OK;
}

/* A key that is missing may only be in another mount, and one that cannot be tried is left. */
status vault_keks_survey(key_store *base, const char *tenant, erasure *facts, error *err)
{
    bool is_found = false;
    PASS(try_key(ascetic_of(base), tenant, &is_found, err));
    SCOPED(errand) trip = errand_for(ascetic_of(base), tenant, 0);
    PASS(is_found ? read_key(&trip, err) : ST_OK);
    facts->keks_may_have_copies = !is_found || trip.key.may_have_copies;
    return ST_OK;
}

status vault_keks_delete(ascetic_store *store, const char *tenant, error *err)
{
    bool is_found = false;
    PASS(try_key(store, tenant, &is_found, err));
    if (!is_found) {
        return ST_OK;
    }
    SCOPED(errand) trip = errand_for(store, tenant, 0);
    PASS(transit_key_delete(trip.engine, trip.loop, buf_text(&trip.name), err));
    return ST_OK;
}
