/*
 * Changing rings. A key's own object is always written before LATEST, as the service does it: it
 * encrypts with what LATEST holds, but decrypts only with a key's own object.
 */
#include <string.h>

#include "base/crash.h"
#include "kms/profiles/unkey/store.h"

enum {
    ERASE_ROUNDS_MAX = 10
};

DEFINE_AUTO(span, free)
DEFINE_AUTO(size_t, free)

/* Whether an object of the key's ring, which holds these bytes, is to hold fresh instead. */
typedef bool swap_test(const stored_key *key, span held);

/* Swaps one object for each key that is still is_written, and clears that where it does not. */
static status swap_objects(key_store *store, stored_key *const *keys, size_t count, bool of_latest,
                           swap_test *is_due, error *err)
{
    SCOPED(unkey_objects) objects = {0};
    AUTO(size_t) owners = memory_new(count, sizeof *owners);
    for (size_t i = 0; i < count; i++) {
        if (keys[i]->is_written && (!of_latest || keys[i]->is_current)) {
            owners[objects.items.count] = i;
            const status found =
                source_find(unkey_store_of(store)->objects, keys[i]->tenant,
                            of_latest ? UNKEY_LATEST : keys[i]->alias, &objects.items, err);
            PASS(found == ST_NOT_FOUND ? ST_OK : found);
            keys[i]->is_written = false;
        }
    }
    PASS(unkey_objects_read(store, &objects, err));

    item *all = objects.items.at;
    AUTO(span) before = memory_new(count, sizeof *before);
    AUTO(span) after = memory_new(count, sizeof *after);
    for (size_t i = 0; i < objects.items.count; i++) {
        before[i] = buf_span(&objects.contents[i]);
        after[i] = buf_span(&keys[owners[i]]->fresh);
        if (all[i].outcome == ITEM_LEFT && is_due(keys[owners[i]], before[i])) {
            all[i].outcome = ITEM_PENDING;
        }
    }
    const whole_call any = unkey_ring(store, NULL);
    PASS(whole_swap(&any, all, objects.items.count, before, after, err));
    for (size_t i = 0; i < objects.items.count; i++) {
        if (all[i].outcome == ITEM_FAILED) {
            return FAIL(err, ST_FAILED, "keyring/%s/%s: %s", all[i].tenant, all[i].name,
                        all[i].problem);
        }
        keys[owners[i]]->is_written = all[i].outcome == ITEM_REPLACED;
    }
    return ST_OK;
}

static bool is_unchanged(const stored_key *key, span held)
{
    return span_equal(held, buf_span(&key->wrapped));
}

static bool is_own_copy(const stored_key *key, span held)
{
    return unkey_object_is_of(held, key->alias);
}

static bool is_predecessors_copy(const stored_key *key, span held)
{
    return unkey_object_is_of(held, key->replaces->alias);
}

/* Writes a key's object unless there is one. *holds says whether it now has exactly those bytes. */
static status provide_object(key_store *store, const stored_key *key, span bytes, bool *holds,
                             error *err)
{
    SCOPED(buf) held = {0};
    bool exists = false;
    const whole_call ring = unkey_ring(store, key->tenant);
    PASS(whole_get(&ring, key->alias, UNKEY_OBJECT_SIZE_MAX, &held, &exists, err));
    *holds = !exists || span_equal(buf_span(&held), bytes);
    return exists ? ST_OK : whole_put(&ring, key->alias, bytes, err);
}

/* A key that only LATEST holds gets its own object back, before anything overwrites LATEST. */
static status rescue(key_store *store, const stored_key *key, error *err)
{
    bool ignored = false;
    return text_equal(key->origin, UNKEY_LATEST)
               ? provide_object(store, key, buf_span(&key->wrapped), &ignored, err)
               : ST_OK;
}

status unkey_replace(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    PASS(source_check_replace(unkey_store_of(store)->objects, false, err));
    for (size_t i = 0; i < count; i++) {
        PASS(rescue(store, keys[i], err));
        keys[i]->is_written = true;
    }
    PASS(swap_objects(store, keys, count, false, is_unchanged, err));
    CRASH_POINT("unkey:objects-rewrapped");
    return swap_objects(store, keys, count, true, is_own_copy, err);
}

status unkey_insert(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    PASS(source_check_replace(unkey_store_of(store)->objects, false, err));
    for (size_t i = 0; i < count; i++) {
        PASS(rescue(store, keys[i]->replaces, err));
        PASS(provide_object(store, keys[i], buf_span(&keys[i]->fresh), &keys[i]->is_written, err));
        keys[i]->is_current = true;
    }
    CRASH_POINT("unkey:objects-written");
    return swap_objects(store, keys, count, true, is_predecessors_copy, err);
}

/* Earlier versions too: a versioned bucket would otherwise keep the key. */
static status list_all(key_store *store, const char *tenant, item_list *objects, error *err)
{
    const whole_call ring = unkey_ring(store, tenant);
    return whole_list(&ring, (source_range){.versions = true, .tidy = true}, objects, err);
}

static bool may_remove(const stored_key *key, const unkey_objects *objects)
{
    for (size_t i = 0; i < objects->items.count; i++) {
        const item *object = &objects->items.at[i];
        const span held = buf_span(&objects->contents[i]);
        if (object->note != NULL || object->outcome == ITEM_GONE) {
            continue;
        }
        AUTO(unkey_object) parsed = unkey_object_parse(held);
        if (strcmp(object->name, UNKEY_LATEST) == 0 && (parsed == NULL || is_own_copy(key, held))) {
            return false;
        }
        if (strcmp(object->name, key->alias) == 0 && !is_unchanged(key, held)) {
            return false;
        }
    }
    return true;
}

static status remove_key(key_store *store, stored_key *key, error *err)
{
    SCOPED(unkey_objects) objects = {0};
    PASS(list_all(store, key->tenant, &objects.items, err));
    PASS(unkey_objects_read(store, &objects, err));
    if (!may_remove(key, &objects)) {
        return ST_OK;
    }

    /* Its own object goes last: while that is there, a job that was cut short comes back here. */
    const whole_call ring = unkey_ring(store, key->tenant);
    for (int is_last = 0; is_last <= 1; is_last++) {
        for (size_t i = 0; i < objects.items.count; i++) {
            item *object = &objects.items.at[i];
            const bool has_its_name = strcmp(object->name, key->alias) == 0;
            if (object->outcome == ITEM_LEFT && (has_its_name && object->note == NULL) == is_last &&
                (has_its_name || is_own_copy(key, buf_span(&objects.contents[i])))) {
                object->outcome = ITEM_PENDING;
                PASS(whole_delete(&ring, object, 1, err));
                TRY(whole_require(object, 1, err), err, "keyring/%s", key->tenant);
            }
        }
    }
    key->is_written = true;
    return ST_OK;
}

status unkey_remove(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        PASS(remove_key(store, keys[i], err));
    }
    return ST_OK;
}

status unkey_erase(key_store *store, const char *tenant, error *err)
{
    const whole_call ring = unkey_ring(store, tenant);
    PASS(unkey_check(store, err));
    PASS(source_check_listing(ring.store, err));
    for (int round = 0; round < ERASE_ROUNDS_MAX; round++) {
        SCOPED(item_list) objects = {0};
        PASS(list_all(store, tenant, &objects, err));
        if (objects.count == 0) {
            return ST_OK;
        }
        PASS(whole_delete(&ring, objects.at, objects.count, err));
        if (items_count_outcome(objects.at, objects.count, ITEM_FAILED) > 0) {
            TRY(whole_require(objects.at, objects.count, err), err, "keyring/%s", tenant);
        }
    }
    return FAIL_HINT(err, ST_RETRY, "stop the application from encrypting for that tenant",
                     "keyring/%s gets new keys as fast as they are deleted", tenant);
}
