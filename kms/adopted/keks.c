#include <string.h>

#include "kms/adopted/internal.h"

static int by_tenant(const void *a, const void *b)
{
    return strcmp((*(stored_key *const *)a)->tenant, (*(stored_key *const *)b)->tenant);
}

status keks_open(adopted_keyring *ring, const stored_refs *deks, stored_list *keks, error *err)
{
    SCOPED(names) tenants = {0};
    stored_refs_name(deks, &tenants, NULL);
    PASS(stored_find(ring, (store_query){LEVEL_KEK, .tenants = &tenants}, NULL, keks, err));
    if (keks->count > 1) {
        qsort(keks->at, keks->count, sizeof(stored_key *), by_tenant);
    }
    if (ring->store->keks_are_remote) {
        return ST_OK;
    }
    SCOPED(master) active = {0};
    SCOPED(stored_refs) refs = stored_refs_of(keks);
    PASS(master_load_active(ring, NULL, &active, err));
    return master_open_keys(ring, &active, &refs, err);
}

const stored_key *keks_find(const adopted_keyring *ring, const stored_list *keks,
                            const char *tenant, const int64_t *version)
{
    size_t low = 0;
    for (size_t high = keks->count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (strcmp(keks->at[middle]->tenant, tenant) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    for (; low < keks->count && text_equal(keks->at[low]->tenant, tenant); low++) {
        const stored_key *key = keks->at[low];
        if (version != NULL ? key->version == *version : key->is_current) {
            return key->material != NULL || ring->store->keks_are_remote ? key : NULL;
        }
    }
    return NULL;
}

static int by_parent(const void *a, const void *b)
{
    const stored_key *first = *(stored_key *const *)a;
    const stored_key *second = *(stored_key *const *)b;
    const int order = strcmp(first->tenant, second->tenant);
    return order != 0 ? order
                      : (first->parent_version > second->parent_version) -
                            (first->parent_version < second->parent_version);
}

/* How many keys from start on are alike. */
static size_t run_at(const stored_refs *keys, size_t start,
                     int (*compare)(const void *a, const void *b))
{
    size_t end = start + 1;
    while (end < keys->count && compare(&keys->at[start], &keys->at[end]) == 0) {
        end++;
    }
    return end - start;
}

status deks_open_under(adopted_keyring *ring, const stored_list *keks, const stored_refs *deks,
                       error *err)
{
    SCOPED(stored_refs) sorted = {0};
    for (size_t i = 0; i < deks->count; i++) {
        stored_refs_add(&sorted, deks->at[i]);
    }
    if (sorted.count > 1) {
        qsort(sorted.at, sorted.count, sizeof(stored_key *), by_parent);
    }
    for (size_t start = 0, count = 0; start < sorted.count; start += count) {
        stored_key **run = sorted.at + start;
        const stored_key *parent = keks_find(ring, keks, run[0]->tenant, &run[0]->parent_version);
        count = run_at(&sorted, start, by_parent);
        if (parent != NULL) {
            const wrapper under = {.kek = parent, .key = parent->material};
            PASS(ring->store->unwrap(ring->store, &under, run, count, err));
        }
        for (size_t i = 0; parent == NULL && i < count; i++) {
            run[i]->parent_is_gone = ring->store->keks_are_remote;
        }
    }
    return ST_OK;
}

status deks_open(adopted_keyring *ring, const stored_refs *deks, error *err)
{
    if (deks->count == 0) {
        return ST_OK;
    }
    if (ring->store->has_keks) {
        SCOPED(stored_list) keks = {0};
        PASS(keks_open(ring, deks, &keks, err));
        return deks_open_under(ring, &keks, deks, err);
    }
    SCOPED(master) active = {0};
    PASS(master_load_active(ring, NULL, &active, err));
    return master_open_keys(ring, &active, deks, err);
}

status deks_wrap_under(adopted_keyring *ring, const stored_list *keks, const stored_refs *deks,
                       error *err)
{
    for (size_t start = 0, count = 0; start < deks->count; start += count) {
        stored_key **run = deks->at + start;
        const stored_key *parent = keks_find(ring, keks, run[0]->tenant, NULL);
        count = run_at(deks, start, by_tenant);
        if (parent == NULL) {
            return FAIL(err, ST_CORRUPT, "the tenant \"%s\" has no current KEK that opens",
                        run[0]->tenant);
        }
        const wrapper under = {.kek = parent, .key = parent->material};
        PASS(ring->store->wrap(ring->store, &under, run, count, err));
    }
    return ST_OK;
}
