#include "kms/key_set.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "kms/key_lines.h"

enum {
    PREFETCH_LIMIT = 8192,
    SHOWN_ID_SIZE_MAX = 64,
};

struct key_set {
    keyring *ring;
    bool with_material;
    bool is_partial;  /* the tenants have more keys than were fetched */
    key_list keys;    /* in order of tenant, then id */
    key_list unknown; /* ids that the keyring does not have, in the same order */
    const data_key *last_active;
    key_lines *lines; /* in place of all that, if the format has key_names */
};

static int key_order_of(const data_key *key, const char *tenant, const key_id *id)
{
    const int order = strcmp(key->tenant, tenant);
    return order != 0 ? order : memcmp(key->id.bytes, id->bytes, KEY_ID_SIZE);
}

static int compare_keys(const void *a, const void *b)
{
    const data_key *other = *(const data_key *const *)b;
    return key_order_of(*(const data_key *const *)a, other->tenant, &other->id);
}

status key_set_load(keyring *ring, const names *tenants, bool with_material, key_set **out,
                    error *err)
{
    AUTO(key_set) set = memory_new(1, sizeof *set);
    set->ring = ring;
    set->with_material = with_material;

    const key_query query = {tenants, .limit = PREFETCH_LIMIT, .with_material = with_material};
    PASS(ring->keys(ring, &query, &set->keys, err));
    set->is_partial = set->keys.count == PREFETCH_LIMIT;
    if (set->keys.count > 1) {
        qsort(set->keys.at, set->keys.count, sizeof(data_key *), compare_keys);
    }
    *out = TAKE(set);
    return ST_OK;
}

status key_set_load_for(keyring *ring, const format *layout, const item_list *items,
                        bool with_material, key_set **out, error *err)
{
    if (layout->key_names != NULL) {
        AUTO(key_set) set = memory_new(1, sizeof *set);
        *set = (key_set){ring, with_material, .lines = key_lines_new(ring, layout, with_material)};
        PASS(key_lines_load(set->lines, items, err));
        *out = TAKE(set);
        return ST_OK;
    }
    SCOPED(names) tenants = {0};
    for (size_t i = 0; i < items->count; i++) {
        if (i == 0 || strcmp(items->at[i].tenant, items->at[i - 1].tenant) != 0) {
            names_add(&tenants, items->at[i].tenant);
        }
    }
    return key_set_load(ring, &tenants, with_material, out, err);
}

void key_set_free(key_set *set)
{
    if (set->lines != NULL) {
        key_lines_free(set->lines);
    }
    key_list_clear(&set->keys);
    key_list_clear(&set->unknown);
    free(set);
}

/* Where that key is, or would go. */
static size_t place_of(const key_list *list, const char *tenant, const key_id *id)
{
    size_t low = 0;
    size_t high = list->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (key_order_of(list->at[middle], tenant, id) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static data_key *look_up(const key_list *list, const char *tenant, const key_id *id)
{
    const size_t place = place_of(list, tenant, id);
    const bool found = place < list->count && key_order_of(list->at[place], tenant, id) == 0;
    return found ? list->at[place] : NULL;
}

static void insert(key_list *list, data_key *key)
{
    const size_t place = place_of(list, key->tenant, &key->id);
    key_list_add(list, key);
    memmove(&list->at[place + 1], &list->at[place], (list->count - 1 - place) * sizeof(data_key *));
    list->at[place] = key;
}

/* Asks the keyring for one key that the set does not have. */
static status fetch(key_set *set, const char *tenant, key_query query, const data_key **key,
                    error *err)
{
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    names_add(&one, tenant);
    query.tenants = &one;
    query.with_material = set->with_material;
    PASS(set->ring->keys(set->ring, &query, &found, err));

    *key = found.count > 0 ? look_up(&set->keys, tenant, &found.at[0]->id) : NULL;
    if (found.count > 0 && *key == NULL) {
        *key = found.at[0];
        insert(&set->keys, TAKE(found.at[0]));
    }
    return ST_OK;
}

static status find(key_set *set, const char *tenant, const key_id *id, bool ask,
                   const data_key **key, error *err)
{
    *key = look_up(&set->keys, tenant, id);
    if (*key != NULL || !ask || look_up(&set->unknown, tenant, id) != NULL) {
        return ST_OK;
    }
    PASS(fetch(set, tenant, (key_query){.id = id}, key, err));
    if (*key == NULL) {
        data_key *unknown = memory_new(1, sizeof *unknown);
        *unknown = (data_key){.tenant = string_copy(tenant), .id = *id};
        insert(&set->unknown, unknown);
    }
    return ST_OK;
}

/* A destroyed key gives way to a live one of the same alias. */
static const data_key *look_up_alias(const key_list *list, const char *tenant, span alias)
{
    const data_key *found = NULL;
    for (size_t i = place_of(list, tenant, &(key_id){0});
         i < list->count && strcmp(list->at[i]->tenant, tenant) == 0; i++) {
        const data_key *key = list->at[i];
        if (key->alias != NULL && span_equal(span_of_text(key->alias), alias) &&
            (found == NULL || found->state == KEY_DESTROYED)) {
            found = key;
        }
    }
    return found;
}

static status find_alias(key_set *set, const char *tenant, span alias, const data_key **key,
                         error *err)
{
    *key = look_up_alias(&set->keys, tenant, alias);
    if (*key != NULL || !text_is_printable(alias) ||
        look_up_alias(&set->unknown, tenant, alias) != NULL) {
        return ST_OK;
    }
    AUTO(char) text = string_copy_part((const char *)alias.data, alias.size);
    PASS(fetch(set, tenant, (key_query){.alias = text}, key, err));
    if (*key == NULL) {
        data_key *unknown = memory_new(1, sizeof *unknown);
        *unknown = (data_key){.tenant = string_copy(tenant), .alias = TAKE(text)};
        insert(&set->unknown, unknown);
    }
    return ST_OK;
}

static status find_claimed(key_set *set, const char *tenant, const key_claim *claim, bool ask,
                           const data_key **key, error *err)
{
    if (claim->alias.data != NULL) {
        return find_alias(set, tenant, claim->alias, key, err);
    }
    if (claim->active_name != NULL) {
        return key_set_active(set, tenant, claim->active_name, key, err);
    }
    return find(set, tenant, &claim->id, ask, key, err);
}

static void explain_unknown_key(const key_claim *claim, content *found)
{
    const label hex = key_id_format(&claim->id);
    const span id = claim->alias.data != NULL ? claim->alias : span_of_text(hex.text);
    if (claim->active_name != NULL) {
        (void)snprintf(found->problem, sizeof found->problem,
                       "is encrypted, but the tenant has no active key");
    } else {
        (void)snprintf(found->problem, sizeof found->problem,
                       "names the key %.*s, which is not this tenant's",
                       (int)MIN_OF(id.size, SHOWN_ID_SIZE_MAX), (const char *)id.data);
    }
}

static status identify_by_version(key_set *set, const item_view *view, head_verdict verdict,
                                  const key_claim *claim, content *found, error *err)
{
    found->kind = CONTENT_UNREADABLE;
    if (verdict != HEAD_SEALED) {
        (void)snprintf(found->problem, sizeof found->problem, "%s", claim->problem);
        return ST_OK;
    }
    PASS(key_lines_find(set->lines, view, claim->version, &found->key, err));
    if (found->key != NULL) {
        found->kind = CONTENT_SEALED;
        found->rival = key_lines_rival(set->lines, view, found->key);
    } else {
        (void)snprintf(found->problem, sizeof found->problem,
                       "needs version %" PRId64 " of its DEK, which does not exist",
                       claim->version);
    }
    return ST_OK;
}

status key_set_identify(key_set *set, const format *layout, const item_view *view,
                        bool allows_plaintext, content *found, error *err)
{
    *found = (content){.kind = CONTENT_EMPTY};
    key_claim claim = {.problem = ""};
    const head_verdict verdict =
        view->head.size > 0 ? layout->identify(layout, view, &claim) : HEAD_EXEMPT;
    if (verdict == HEAD_EXEMPT) {
        return ST_OK;
    }
    if (set->lines != NULL) {
        return identify_by_version(set, view, verdict, &claim, found, err);
    }
    const data_key *key = NULL;
    const bool could_be_plain = verdict == HEAD_FOREIGN && allows_plaintext;
    const bool ask = verdict == HEAD_SEALED || (could_be_plain && set->is_partial);
    PASS(find_claimed(set, view->tenant, &claim, ask, &key, err));

    found->kind = CONTENT_UNREADABLE;
    if (verdict == HEAD_SEALED && key != NULL) {
        *found = (content){.kind = CONTENT_SEALED, .key = key};
    } else if (verdict == HEAD_SEALED) {
        explain_unknown_key(&claim, found);
    } else if (could_be_plain && key == NULL) {
        found->kind = CONTENT_PLAINTEXT;
    } else {
        /* One of the tenant's key ids in the right place: encrypting this would hide the damage. */
        const bool was_ours = verdict == HEAD_FOREIGN && key != NULL;
        (void)snprintf(found->problem, sizeof found->problem, "%s",
                       was_ours ? "has a damaged header" : claim.problem);
    }
    return ST_OK;
}

status key_set_recognises(key_set *set, const format *layout, const item_view *view, bool *is_known,
                          error *err)
{
    content found;
    PASS(key_set_identify(set, layout, view, true, &found, err));
    *is_known = found.kind == CONTENT_SEALED || found.kind == CONTENT_UNREADABLE;
    return ST_OK;
}

static bool is_active_as(const data_key *key, const char *tenant, const char *name)
{
    return key->state == KEY_ACTIVE && strcmp(key->name, name) == 0 &&
           strcmp(key->tenant, tenant) == 0;
}

status key_set_active(key_set *set, const char *tenant, const char *name, const data_key **key,
                      error *err)
{
    if (set->lines != NULL) {
        *key = key_lines_active(set->lines, tenant, name);
        return ST_OK;
    }
    if (set->last_active != NULL && is_active_as(set->last_active, tenant, name)) {
        *key = set->last_active;
        return ST_OK;
    }
    *key = NULL;
    for (size_t i = place_of(&set->keys, tenant, &(key_id){0});
         *key == NULL && i < set->keys.count && strcmp(set->keys.at[i]->tenant, tenant) == 0; i++) {
        *key = is_active_as(set->keys.at[i], tenant, name) ? set->keys.at[i] : NULL;
    }
    if (*key == NULL && set->is_partial) {
        PASS(fetch(set, tenant, (key_query){.name = name, .only_active = true}, key, err));
    }
    set->last_active = *key;
    return ST_OK;
}

status key_set_use(key_set *set, const data_key *key, error *err)
{
    PASS(data_key_require_material(key, err));
    if (key->state == KEY_RETIRED) {
        PASS(set->ring->revive(set->ring, key, err));
        data_key *own = set->lines != NULL ? key_lines_own(set->lines, key)
                                           : look_up(&set->keys, key->tenant, &key->id);
        own->state = KEY_SUPERSEDED;
    }
    return ST_OK;
}
