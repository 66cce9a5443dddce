#include "base/crash.h"
#include "kms/adopted/internal.h"
#include "kms/adopted/rewrap.sql.h"

enum {
    PASSES_MAX = 5
};

/* One pass over some tenants' keys. Another follows if the application changed any meanwhile. */
typedef struct {
    adopted_keyring *ring;
    const rewrap_watcher *watcher;
    unsigned number;
    size_t conflicts;
    bool is_at_once;
} pass;

static void report(const pass *self, const stored_key *key, const char *problem)
{
    AUTO(char) title = stored_key_title(key);
    self->watcher->failed(self->watcher->self, key->tenant, title, problem);
}

static void report_closed(const pass *self, const stored_key *key, const char *problem)
{
    if (self->number == 1) {
        report(self, key, key->problem != NULL ? key->problem : problem);
    }
}

static status write_batch(pass *self, const stored_refs *batch, error *err)
{
    key_store *store = self->ring->store;
    SCOPED(names) tenants = {0};
    SCOPED(stored_refs) written = {0};
    AUTO(pg) txn = NULL;
    stored_refs_name(batch, &tenants, NULL);
    PASS(tenants_hold(self->ring, &tenants, &txn, err));
    PASS(store->replace(store, batch->at, batch->count, err));
    CRASH_POINT("adopted:keys-rewrapped");

    for (size_t i = 0; i < batch->count; i++) {
        if (batch->at[i]->is_written) {
            stored_refs_add(&written, batch->at[i]);
        } else if (self->number == PASSES_MAX) {
            report(self, batch->at[i], "was changed by someone else on every try");
        }
    }
    self->conflicts += batch->count - written.count;
    PASS(notes_rewrapped(txn, &written, err));
    PASS(pg_commit(txn, err));
    pg_free(TAKE(txn));
    return self->watcher->moved(self->watcher->self, written.count, err);
}

static status write_all(pass *self, const stored_refs *keys, error *err)
{
    const size_t size = self->is_at_once ? keys->count : self->watcher->batch_size;
    for (size_t start = 0; start < keys->count; start += size) {
        const stored_refs batch = {keys->at + start, MIN_OF(size, keys->count - start), 0};
        PASS(write_batch(self, &batch, err));
    }
    return ST_OK;
}

/* A restore may have brought back erased keys, which the active root is about to wrap. */
static status expose_erasures(adopted_keyring *ring, const stored_refs *keys, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) banned = {0};
    stored_refs_name(keys, &tenants, NULL);
    PASS(tenants_find_banned(ring->db, &tenants, &banned, err));
    if (banned.count == 0) {
        return ST_OK;
    }
    SCOPED(pg_array) list = pg_array_of_names(&banned);
    return PG_QUERY(ring->db, SQL_ADOPTED_ERASURES_EXPOSE, NULL, err, pg_list(&list));
}

static status move_to_root(void *context, const stored_refs *page, error *err)
{
    pass *self = context;
    key_store *store = self->ring->store;
    SCOPED(master) active = {0};
    SCOPED(stored_refs) moving = {0};
    PASS(master_load_active(self->ring, NULL, &active, err));
    PASS(master_open_keys(self->ring, &active, page, err));
    PASS(expose_erasures(self->ring, page, err));

    for (size_t i = 0; i < page->count; i++) {
        stored_key *key = page->at[i];
        if (key->is_rootless || is_under(key, &active)) {
            continue;
        }
        if (key->material == NULL) {
            report_closed(self, key, DOES_NOT_OPEN);
        } else {
            stored_refs_add(&moving, key);
        }
    }
    if (moving.count > 0) {
        PASS(master_remember_openers(self->ring, &moving, err));
        PASS(store->wrap(store, &active.parent, moving.at, moving.count, err));
    }
    return write_all(self, &moving, err);
}

static status move_to_keks(void *context, const stored_refs *page, error *err)
{
    pass *self = context;
    SCOPED(stored_list) keks = {0};
    SCOPED(stored_refs) behind = {0};
    SCOPED(stored_refs) moving = {0};
    PASS(keks_open(self->ring, page, &keks, err));
    for (size_t i = 0; i < page->count; i++) {
        const stored_key *parent = keks_find(self->ring, &keks, page->at[i]->tenant, NULL);
        if (parent == NULL) {
            report_closed(self, page->at[i], "has no current KEK that opens");
        } else if (parent->version != page->at[i]->parent_version) {
            stored_refs_add(&behind, page->at[i]);
        }
    }

    PASS(deks_open_under(self->ring, &keks, &behind, err));
    for (size_t i = 0; i < behind.count; i++) {
        if (behind.at[i]->material == NULL) {
            report_closed(self, behind.at[i], DOES_NOT_OPEN);
        } else {
            stored_refs_add(&moving, behind.at[i]);
        }
    }
    PASS(deks_wrap_under(self->ring, &keks, &moving, err));
    return write_all(self, &moving, err);
}

static status move_everything_to_root(pass *self, error *err)
{
    key_store *store = self->ring->store;
    SCOPED(names) tenants = {0};
    SCOPED(stored_list) keys = {0};
    PASS(store->tenants(store, &(tenant_query){TENANTS_ON_FILE, .any_name = true}, &tenants, err));
    PASS(stored_find(self->ring, (store_query){top_level(self->ring), .tenants = &tenants}, NULL,
                     &keys, err));
    SCOPED(stored_refs) refs = stored_refs_of(&keys);
    return move_to_root(self, &refs, err);
}

static status run_pass(pass *self, key_level level, const names *tenants, error *err)
{
    adopted_keyring *ring = self->ring;
    if (level == LEVEL_DEK) {
        return stored_each_page(ring, (store_query){LEVEL_DEK, .tenants = tenants}, move_to_keks,
                                self, err);
    }
    if (ring->store->keks_are_remote) {
        return ST_OK;
    }
    if (tenants == NULL) {
        return move_everything_to_root(self, err);
    }
    return stored_each_page(ring, (store_query){top_level(ring), .tenants = tenants}, move_to_root,
                            self, err);
}

status adopted_rewrap(keyring *ring, key_level level, const names *tenants,
                      const rewrap_watcher *watcher, error *err)
{
    for (unsigned number = 1; number <= PASSES_MAX; number++) {
        pass self = {adopted_of(ring), watcher, number, .is_at_once = tenants == NULL};
        PASS(run_pass(&self, level, tenants, err));
        if (self.conflicts == 0) {
            break;
        }
    }
    return ST_OK;
}

typedef struct {
    adopted_keyring *ring;
    master active;
    json_t *counts; /* by root; "" for keys that may be under any */
} root_census;

static void root_census_clear(root_census *census)
{
    master_clear(&census->active);
    json_decref(census->counts);
}

static status count_keys(void *self, const stored_refs *page, error *err)
{
    const root_census *census = self;
    PASS(master_open_keys(census->ring, &census->active, page, err));
    for (size_t i = 0; i < page->count; i++) {
        const stored_key *key = page->at[i];
        const char *root = key->opened_by != NULL && !key->lags ? key->opened_by : "";
        json_object_set_new(
            census->counts, root,
            json_integer(json_get_number(census->counts, root) + !key->is_rootless));
    }
    return ST_OK;
}

static status count_tenants(void *self, const names *tenants, error *err)
{
    adopted_keyring *ring = ((root_census *)self)->ring;
    return stored_each_page(ring, (store_query){top_level(ring), .tenants = tenants}, count_keys,
                            self, err);
}

/* Every key is opened again: the application may have made one under its old master meanwhile. */
static status count_by_root(adopted_keyring *ring, error *err)
{
    SCOPED(root_census) census = {.ring = ring, .counts = json_object()};
    SCOPED(pg_array) roots = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) counts = {.element = PG_TYPE_INT8};
    PASS(master_load_active(ring, NULL, &census.active, err));
    PASS(ring->store->keks_are_remote ? ST_OK
                                      : tenants_each_page(ring, count_tenants, &census, err));

    const char *root = NULL;
    json_t *count = NULL;
    json_object_foreach (census.counts, root, count) {
        pg_array_add(&roots, pg_text(root));
        pg_array_add(&counts, pg_int(json_integer_value(count)));
    }
    return PG_QUERY(ring->db, SQL_ADOPTED_ROOTS_COUNT, NULL, err, pg_list(&roots),
                    pg_list(&counts));
}

/* The application takes no lock before it wraps a key, so its KEKs are left to retire. */
status adopted_drop_parents(keyring *ring, key_level level, const names *tenants, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    if (level != LEVEL_INTERMEDIATE) {
        return ST_OK;
    }
    PASS(tenants_require_any(self, err));
    PASS(count_by_root(self, err));
    return native_drop_parents(&self->native->interface, level, tenants, err);
}
