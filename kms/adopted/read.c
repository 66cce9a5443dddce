#include <string.h>

#include "kms/adopted/internal.h"
#include "kms/adopted/read.sql.h"

static status add_material(adopted_keyring *ring, const stored_list *stored, data_key **keys,
                           error *err)
{
    SCOPED(stored_refs) wanted = {0};
    for (size_t i = 0; i < stored->count; i++) {
        if (!keys[i]->erased) {
            stored_refs_add(&wanted, stored->at[i]);
        }
    }
    PASS(deks_open(ring, &wanted, err));
    for (size_t i = 0; i < stored->count; i++) {
        keys[i]->material = TAKE(stored->at[i]->material);
        keys[i]->kek_is_gone = stored->at[i]->parent_is_gone;
        if (keys[i]->material == NULL) {
            const char *problem = stored->at[i]->problem;
            keys[i]->problem = string_copy(problem != NULL ? problem : DOES_NOT_OPEN);
        }
    }
    return ST_OK;
}

static status list_living(adopted_keyring *ring, key_level level, const key_query *query,
                          key_list *found, error *err)
{
    const data_key *last = query->after;
    stored_key after = {0};
    if (last != NULL) {
        after = (stored_key){level,         last->tenant, last->name,
                             last->version, last->alias,  .id = last->id};
    }
    const store_query wanted = {
        .level = level,
        .tenants = query->tenants,
        .key_names = query->key_names,
        .alias = query->alias,
        .only_current = query->only_active,
        .after = last != NULL ? &after : NULL,
        .limit = query->limit,
        .counts_children = level == LEVEL_KEK,
    };
    const size_t first = found->count;
    SCOPED(stored_list) stored = {0};
    PASS(stored_find(ring, wanted, query->id, &stored, err));
    SCOPED(stored_refs) refs = stored_refs_of(&stored);
    PASS(notes_describe(ring, &refs, found, err));
    const bool opens = query->with_material && stored.count > 0;
    return opens ? add_material(ring, &stored, found->at + first, err) : ST_OK;
}

/* The ids of the living keys that could be among those. */
static status find_rivals(adopted_keyring *ring, key_level level, const key_list *destroyed,
                          names *ids, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) key_names = {0};
    SCOPED(stored_list) living = {0};
    for (size_t i = 0; i < destroyed->count; i++) {
        names_add(&tenants, destroyed->at[i]->tenant);
        names_add(&key_names, destroyed->at[i]->name);
    }
    names_sort(&tenants);
    names_sort(&key_names);
    PASS(stored_find(ring, (store_query){level, &tenants, .key_names = &key_names}, NULL, &living,
                     err));
    SCOPED(stored_refs) refs = stored_refs_of(&living);
    *ids = stored_refs_ids(&refs);
    return ST_OK;
}

/*
 * The record is made before a key is deleted, and a restore can bring the key back, so the store
 * has the last word. living, unless NULL, has the id of every living key that the query finds.
 */
static status list_destroyed(adopted_keyring *ring, key_level level, key_query query,
                             const names *living, key_list *found, error *err)
{
    const size_t most = query.limit > 0 ? found->count + query.limit : SIZE_MAX;
    AUTO(char) last_tenant = NULL;
    data_key last = {0};
    for (;;) {
        SCOPED(key_list) page = {0};
        SCOPED(names) rivals = {0};
        PASS(notes_list_destroyed(ring, level, &query, &page, err));
        if (page.count == 0) {
            return ST_OK;
        }
        PASS(living == NULL ? find_rivals(ring, level, &page, &rivals, err) : ST_OK);
        free(last_tenant);
        last_tenant = string_copy(page.at[page.count - 1]->tenant);
        last = (data_key){.tenant = last_tenant, .id = page.at[page.count - 1]->id};
        query.after = &last;

        for (size_t i = 0; i < page.count && found->count < most; i++) {
            const label id = key_id_format(&page.at[i]->id);
            if (!names_search(living != NULL ? living : &rivals, id.text)) {
                key_list_add(found, TAKE(page.at[i]));
            }
        }
        if (query.limit == 0 || page.count < query.limit || found->count == most) {
            return ST_OK;
        }
    }
}

static status list_level(adopted_keyring *ring, key_level level, key_query query, key_list *found,
                         error *err)
{
    const size_t first = found->count;
    if (query.after != NULL && query.after->state == KEY_DESTROYED) {
        return list_destroyed(ring, level, query, NULL, found, err);
    }
    PASS(list_living(ring, level, &query, found, err));
    const size_t count = found->count - first;
    if (query.only_active || (query.limit > 0 && count == query.limit)) {
        return ST_OK;
    }

    SCOPED(names) living = {0};
    for (size_t i = first; i < found->count; i++) {
        names_add(&living, key_id_format(&found->at[i]->id).text);
    }
    names_sort(&living);
    const bool saw_all = query.after == NULL;
    query.after = NULL;
    query.limit -= query.limit > 0 ? count : 0;
    return list_destroyed(ring, level, query, saw_all ? &living : NULL, found, err);
}

static names names_wanted(const key_query *query)
{
    names wanted = {0};
    for (size_t i = 0; query->key_names != NULL && i < query->key_names->count; i++) {
        if (query->name == NULL || text_equal(query->name, query->key_names->at[i])) {
            names_add(&wanted, query->key_names->at[i]);
        }
    }
    if (query->key_names == NULL && query->name != NULL) {
        names_add(&wanted, query->name);
    }
    names_sort(&wanted);
    return wanted;
}

status adopted_keys(keyring *ring, const key_query *query, key_list *found, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    if (query->with_parents && query->after == NULL && self->store->has_keks) {
        PASS(list_level(self, LEVEL_KEK, (key_query){.tenants = query->tenants}, found, err));
    }
    SCOPED(names) wanted = names_wanted(query);
    key_query deks = *query;
    deks.key_names = query->name != NULL || query->key_names != NULL ? &wanted : NULL;
    deks.after = query->after != NULL && query->after->is_parent ? NULL : query->after;
    return list_level(self, LEVEL_DEK, deks, found, err);
}

static int by_tenant_and_age(const void *a, const void *b)
{
    const data_key *first = *(data_key *const *)a;
    const data_key *second = *(data_key *const *)b;
    const int order = strcmp(first->tenant, second->tenant);
    return order != 0 ? order
                      : (first->version > second->version) - (first->version < second->version);
}

status adopted_parents(keyring *ring, key_level level, const names *tenants, parent_list *found,
                       error *err)
{
    adopted_keyring *self = adopted_of(ring);
    if (level == LEVEL_INTERMEDIATE) {
        return self->native->interface.parents(&self->native->interface, level, NULL, found, err);
    }
    SCOPED(key_list) keks = {0};
    if (self->store->has_keks) {
        PASS(list_level(self, LEVEL_KEK, (key_query){.tenants = tenants}, &keks, err));
    }
    if (keks.count > 1) {
        qsort(keks.at, keks.count, sizeof(data_key *), by_tenant_and_age);
    }
    for (size_t i = 0; i < keks.count; i++) {
        data_key *key = keks.at[i];
        parent_list_add(found, (parent_key){TAKE(key->tenant), key->version, key->state,
                                            key->created_us, .child_count = key->child_count});
    }
    return ST_OK;
}

static status refuse_first_key(const char *tenant, const char *name, error *err)
{
    return FAIL_HINT(err, ST_NOT_FOUND, "under a profile, only the application makes a first key",
                     "the tenant \"%s\" has no key \"%s\"", tenant, name);
}

status adopted_provide(keyring *ring, const names *tenants, const char *name, error *err)
{
    SCOPED(key_list) found = {0};
    SCOPED(names) served = {0};
    PASS(adopted_keys(ring, &(key_query){tenants, name, .only_active = true}, &found, err));
    PASS(tenants_find_banned(adopted_of(ring)->db, tenants, &served, err));
    for (size_t i = 0; i < found.count; i++) {
        names_add(&served, found.at[i]->tenant);
    }
    names_sort(&served);
    for (size_t i = 0; i < tenants->count; i++) {
        if (!names_search(&served, tenants->at[i])) {
            return refuse_first_key(tenants->at[i], name, err);
        }
    }
    return ST_OK;
}

static status find_granted(keyring *ring, const key_grant *grant, const names *one, data_key **key,
                           error *err)
{
    const key_query query = {one,        grant->id == NULL ? grant->name : NULL,
                             grant->id,  .only_active = grant->id == NULL,
                             .limit = 1, .with_material = true};
    SCOPED(key_list) found = {0};
    PASS(keyring_require_tenants(ring, one, TENANTS_USABLE, err));
    PASS(adopted_keys(ring, &query, &found, err));
    if (found.count == 0 && grant->id == NULL) {
        return refuse_first_key(grant->tenant, grant->name, err);
    }
    if (found.count == 0) {
        return FAIL(err, ST_NOT_FOUND, "the tenant \"%s\" has no key %s", grant->tenant,
                    key_id_format(grant->id).text);
    }
    if (found.at[0]->material == NULL) {
        AUTO(char) title = data_key_title(found.at[0]);
        return found.at[0]->state == KEY_DESTROYED
                   ? FAIL(err, ST_NOT_FOUND, "%s was destroyed", title)
                   : FAIL(err, ST_CORRUPT, "%s %s", title, found.at[0]->problem);
    }
    *key = TAKE(found.at[0]);
    return ST_OK;
}

status adopted_grant(keyring *ring, const key_grant *grant, data_key **key, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    SCOPED(names) one = {0};
    AUTO(pg) txn = NULL;
    AUTO(data_key) granted = NULL;
    AUTO(pg_rows) rows = NULL;
    if (grant->leaves_copies) {
        return FAIL(err, ST_USAGE, "the profile %s cannot keep track of copies outside its sources",
                    ring->traits.application);
    }
    names_add(&one, grant->tenant);
    PASS(keyring_require_tenants(ring, &one, TENANTS_USABLE, err));
    PASS(tenants_hold(self, &one, &txn, err));
    PASS(find_granted(ring, grant, &one, &granted, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_HAND_OUT, &rows, err, pg_text(granted->tenant),
                  pg_bytes(key_id_span(&granted->id)), pg_text(granted->name),
                  pg_int(granted->version), pg_text(granted->alias), pg_time(granted->created_us),
                  pg_interval(grant->keep_us)));
    if (pg_count(rows) == 0) {
        AUTO(char) title = data_key_title(granted);
        return FAIL(err, ST_NOT_FOUND, "%s is on record as destroyed", title);
    }
    granted->cutoff_us = pg_get_time(rows, 0, 0);
    PASS(grant->is_renewal ? ST_OK : hand_out_note(txn, granted, err));
    PASS(pg_commit(txn, err));
    *key = TAKE(granted);
    return ST_OK;
}
