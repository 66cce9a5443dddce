/* Reading rings, and refusing those whose layout is not the one that is known. */
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/tenant.h"
#include "kms/profiles/unkey/store.h"

#define LAYOUT_HINT "keyturn knows only the layout in docs/profile-unkey.md, and changes no other"

void unkey_objects_clear(unkey_objects *objects)
{
    for (size_t i = 0; objects->contents != NULL && i < objects->items.count; i++) {
        buf_clear(&objects->contents[i]);
    }
    free(TAKE(objects->contents));
    item_list_clear(&objects->items);
}

status unkey_objects_read(key_store *store, unkey_objects *objects, error *err)
{
    const whole_call any = unkey_ring(store, NULL);
    const size_t count = objects->items.count;
    objects->contents = memory_new(count, sizeof(buf));
    PASS(whole_read(&any, objects->items.at, count, UNKEY_OBJECT_SIZE_MAX, objects->contents, err));
    if (items_count_outcome(objects->items.at, count, ITEM_CONFLICT) > 0) {
        return FAIL(err, ST_RETRY, "a key's object keeps changing while it is read");
    }
    return ST_OK;
}

bool unkey_object_is_of(span bytes, const char *id)
{
    AUTO(unkey_object) object = unkey_object_parse(bytes);
    return object != NULL && span_equal(unkey_span(object->id), span_of_text(id));
}

status unkey_check(key_store *store, error *err)
{
    const char *folder = unkey_store_of(store)->folder;
    struct stat info;
    if (folder != NULL && (stat(folder, &info) != 0 || !S_ISDIR(info.st_mode))) {
        return FAIL_HINT(err, ST_REFUSED,
                         "is it mounted? `path` is the vault's own, with keyring/ directly in it",
                         "there is no folder %s", folder);
    }
    SCOPED(item_list) none = {0};
    const whole_call probe = unkey_ring(store, "keyturn-check");
    return whole_list(&probe, (source_range){0}, &none, err);
}

static bool is_key(const item *object)
{
    return strcmp(object->name, UNKEY_LATEST) == 0 ||
           (text_starts_with(object->name, UNKEY_DEK_START) && strchr(object->name, '/') == NULL &&
            name_check("key", object->name, &(error){0}) == ST_OK);
}

/* A file that the service is still writing, or a bucket's stand-in for a folder. */
static bool is_clutter(const item *object)
{
    return text_starts_with(object->name, ".vault-") ||
           (object->name[0] == '\0' && object->size == 0 && object->outcome != ITEM_FAILED);
}

static status has_anything(key_store *store, const char *tenant, bool *has, error *err)
{
    SCOPED(item_list) objects = {0};
    const whole_call ring = unkey_ring(store, tenant);
    PASS(whole_list(&ring, (source_range){0}, &objects, err));
    *has = false;
    for (size_t i = 0; i < objects.count; i++) {
        *has = *has || !is_clutter(&objects.at[i]);
    }
    return ST_OK;
}

status unkey_tenants(key_store *store, const tenant_query *query, names *found, error *err)
{
    const unkey_store *self = unkey_store_of(store);
    SCOPED(names) folders = {0};
    PASS(query->among == NULL ? source_tenants(self->objects, &folders, err) : ST_OK);

    const names *candidates = query->among != NULL ? query->among : &folders;
    size_t left = query->limit > 0 ? query->limit : SIZE_MAX;
    for (size_t i = 0; i < candidates->count && left > 0; i++) {
        const char *tenant = candidates->at[i];
        if ((query->from != NULL && strcmp(tenant, query->from) < 0) ||
            (query->until != NULL && strcmp(tenant, query->until) > 0) ||
            tenant_check(tenant, err) != ST_OK) {
            continue;
        }

        /* A bucket has no empty folders. */
        bool has = query->among == NULL && self->folder == NULL;
        PASS(has ? ST_OK : has_anything(store, tenant, &has, err));
        if (has) {
            names_add(found, tenant);
            left--;
        }
    }
    return ST_OK;
}

static status check_cipher(const char *tenant, const char *name, const unkey_object *object,
                           error *err)
{
    if (object != NULL && object->box->cipher != 0) {
        return FAIL_HINT(err, ST_REFUSED, LAYOUT_HINT,
                         "keyring/%s/%s is under a cipher that keyturn does not know", tenant,
                         name);
    }
    return ST_OK;
}

static status add_key(const char *tenant, const char *name, span bytes, const char *problem,
                      stored_list *found, error *err)
{
    AUTO(unkey_object) object = problem == NULL ? unkey_object_parse(bytes) : NULL;
    PASS(check_cipher(tenant, name, object, err));
    stored_key *key = stored_list_add(found, LEVEL_DEK, tenant, ONLY_KEY_NAME);
    key->alias = string_copy(name);
    buf_append(&key->wrapped, bytes);
    if (problem != NULL) {
        key->problem = string_format("cannot be read: %s", problem);
    } else if (object == NULL || !span_equal(unkey_span(object->id), span_of_text(name))) {
        key->problem = string_copy("is damaged, or is not the object of that key");
    } else if (object->created_ms > 0 && object->created_ms < INT64_MAX / MILLISECOND_US) {
        key->created_us = object->created_ms * MILLISECOND_US;
    }
    return ST_OK;
}

/* A LATEST that names no key stands for the current key itself, so that it is reported. */
static status follow_latest(key_store *store, const item *latest, span bytes, size_t first,
                            stored_list *found, error *err)
{
    AUTO(unkey_object) object = latest->outcome == ITEM_LEFT ? unkey_object_parse(bytes) : NULL;
    PASS(check_cipher(latest->tenant, UNKEY_LATEST, object, err));
    AUTO(char) id =
        object != NULL ? string_copy_part((const char *)object->id.data, object->id.len) : NULL;
    if (id == NULL || !is_key(&(item){.name = id}) || strcmp(id, UNKEY_LATEST) == 0) {
        PASS(add_key(latest->tenant, UNKEY_LATEST, bytes,
                     latest->problem != NULL ? latest->problem : "it is no copy of a key", found,
                     err));
        found->at[found->count - 1]->is_current = true;
        return ST_OK;
    }

    size_t at = first;
    while (at < found->count && strcmp(found->at[at]->alias, id) != 0) {
        at++;
    }
    if (at == found->count) {
        /* It was made after the listing; or else LATEST is the only copy that is left of it. */
        SCOPED(buf) own = {0};
        bool exists = false;
        const whole_call ring = unkey_ring(store, latest->tenant);
        PASS(whole_get(&ring, id, UNKEY_OBJECT_SIZE_MAX, &own, &exists, err));
        PASS(add_key(latest->tenant, id, exists ? buf_span(&own) : bytes, NULL, found, err));
        found->at[at]->origin = exists ? NULL : string_copy(UNKEY_LATEST);
    }
    found->at[at]->is_current = true;
    found->at[at]->lags = !span_equal(buf_span(&found->at[at]->wrapped), bytes);
    return ST_OK;
}

static int by_age(const void *a, const void *b)
{
    const stored_key *first = *(stored_key *const *)a;
    const stored_key *second = *(stored_key *const *)b;
    if (first->created_us != second->created_us) {
        return first->created_us < second->created_us ? -1 : 1;
    }
    return strcmp(first->alias, second->alias);
}

/* Takes the objects from start until end, which are one ring's. */
static status add_ring(key_store *store, const unkey_objects *objects, size_t start, size_t end,
                       stored_list *found, error *err)
{
    const size_t first = found->count;
    size_t latest = end;
    for (size_t i = start; i < end; i++) {
        const item *object = &objects->items.at[i];
        if (object->outcome == ITEM_GONE || !is_key(object)) {
            continue;
        }
        if (strcmp(object->name, UNKEY_LATEST) == 0) {
            latest = i;
        } else {
            PASS(add_key(object->tenant, object->name, buf_span(&objects->contents[i]),
                         object->problem, found, err));
        }
    }
    if (latest < end) {
        PASS(follow_latest(store, &objects->items.at[latest], buf_span(&objects->contents[latest]),
                           first, found, err));
    }
    if (found->count > first) {
        qsort(found->at + first, found->count - first, sizeof(stored_key *), by_age);
    }
    for (size_t i = first; i < found->count; i++) {
        found->at[i]->version = (int64_t)(i - first) + 1;
    }
    return ST_OK;
}

static status list_ring(key_store *store, const char *tenant, item_list *objects, error *err)
{
    const size_t first = objects->count;
    const whole_call ring = unkey_ring(store, tenant);
    PASS(whole_list(&ring, (source_range){0}, objects, err));
    for (item *object = objects->at + first; object < objects->at + objects->count; object++) {
        if (is_clutter(object)) {
            object->outcome = ITEM_LEFT;
        } else if (!is_key(object)) {
            return FAIL_HINT(err, ST_REFUSED, LAYOUT_HINT, "keyring/%s/%s %s", tenant, object->name,
                             object->problem != NULL ? object->problem
                                                     : "is neither a DEK nor LATEST");
        }
    }
    return ST_OK;
}

status unkey_list(key_store *store, const store_query *query, stored_list *found, error *err)
{
    SCOPED(unkey_objects) objects = {0};
    for (size_t i = 0; query->level == LEVEL_DEK && i < query->tenants->count; i++) {
        if (tenant_check(query->tenants->at[i], err) == ST_OK) {
            PASS(list_ring(store, query->tenants->at[i], &objects.items, err));
        }
    }
    PASS(unkey_objects_read(store, &objects, err));

    const item *all = objects.items.at;
    for (size_t start = 0, end = 0; start < objects.items.count; start = end) {
        while (end < objects.items.count && strcmp(all[end].tenant, all[start].tenant) == 0) {
            end++;
        }
        PASS(add_ring(store, &objects, start, end, found, err));
    }
    return ST_OK;
}
