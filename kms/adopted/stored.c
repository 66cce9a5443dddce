#include <inttypes.h>
#include <openssl/evp.h>
#include <string.h>

#include "kms/adopted/internal.h"

void stored_refs_clear(stored_refs *refs)
{
    free(refs->at);
    *refs = (stored_refs){0};
}

void stored_refs_add(stored_refs *refs, stored_key *key)
{
    refs->at = memory_grow(refs->at, refs->count, &refs->capacity, sizeof(stored_key *));
    refs->at[refs->count++] = key;
}

stored_refs stored_refs_of(const stored_list *list)
{
    stored_refs refs = {0};
    for (size_t i = 0; i < list->count; i++) {
        stored_refs_add(&refs, list->at[i]);
    }
    return refs;
}

void stored_refs_name(const stored_refs *refs, names *tenants, names *key_names)
{
    for (size_t i = 0; i < refs->count; i++) {
        const stored_key *key = refs->at[i];
        if (i == 0 || !text_equal(key->tenant, refs->at[i - 1]->tenant)) {
            names_add(tenants, key->tenant);
        }
        if (key_names != NULL && key->name != NULL) {
            names_add(key_names, key->name);
        }
    }
    names_sort(tenants);
    if (key_names != NULL) {
        names_sort(key_names);
    }
}

names stored_refs_ids(const stored_refs *refs)
{
    names ids = {0};
    for (size_t i = 0; i < refs->count; i++) {
        names_add(&ids, key_id_format(&refs->at[i]->id).text);
    }
    names_sort(&ids);
    return ids;
}

char *stored_key_title(const stored_key *key)
{
    if (key->alias != NULL) {
        return string_format("key %s", key->alias);
    }
    return string_format("%s version %" PRId64, key->name != NULL ? key->name : "KEK",
                         key->version);
}

static void append_part(buf *identity, const char *text)
{
    buf_append_text(identity, text != NULL ? text : "");
    buf_append_byte(identity, 0);
}

/* Ids are kept for good, so these bytes must never change. */
static status give_id(stored_key *key, buf *identity, error *err)
{
    buf_truncate(identity, 0);
    append_part(identity, key->level == LEVEL_KEK ? "kek" : "dek");
    append_part(identity, key->tenant);
    append_part(identity, key->name);
    append_part(identity, key->alias);
    if (key->alias == NULL) {
        append_part(identity, key->origin);
        buf_format(identity, "%" PRId64, key->version);
    }
    uint8_t digest[EVP_MAX_MD_SIZE];
    if (EVP_Digest(identity->data, identity->size, digest, NULL, EVP_sha256(), NULL) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    memcpy(key->id.bytes, digest, KEY_ID_SIZE);
    return ST_OK;
}

static int compare_keys(const stored_key *a, const stored_key *b)
{
    const int order = strcmp(a->tenant, b->tenant);
    return order != 0 ? order : memcmp(a->id.bytes, b->id.bytes, KEY_ID_SIZE);
}

static int by_tenant_and_id(const void *a, const void *b)
{
    return compare_keys(*(stored_key *const *)a, *(stored_key *const *)b);
}

/* A store that does not page has few keys, and they are put in an order here. */
static status read_page(key_store *store, store_query query, stored_list *page, error *err)
{
    SCOPED(buf) identity = {0};
    if (!store->pages) {
        query.after = NULL;
        query.limit = 0;
    }
    PASS(store->list(store, &query, page, err));
    for (size_t i = 0; i < page->count; i++) {
        PASS(give_id(page->at[i], &identity, err));
    }
    if (!store->pages && page->count > 1) {
        qsort(page->at, page->count, sizeof(stored_key *), by_tenant_and_id);
    }
    return ST_OK;
}

static bool matches(const store_query *query, const key_id *id, const stored_key *key)
{
    return (query->key_names == NULL || names_search(query->key_names, key->name)) &&
           (query->alias == NULL || text_equal(query->alias, key->alias)) &&
           (!query->only_current || key->is_current) &&
           (id == NULL || span_equal(key_id_span(id), key_id_span(&key->id)));
}

static void mark_place(stored_list *mark, const stored_key *key)
{
    stored_list_clear(mark);
    stored_key *copy = stored_list_add(mark, key->level, key->tenant, key->name);
    copy->version = key->version;
    copy->alias = string_copy(key->alias);
    copy->id = key->id;
}

status stored_find(adopted_keyring *ring, store_query query, const key_id *id, stored_list *found,
                   error *err)
{
    const bool pages = ring->store->pages;
    const size_t most = query.limit > 0 ? query.limit : SIZE_MAX;
    SCOPED(stored_list) mark = {0};
    if (query.level == LEVEL_KEK) {
        query.key_names = NULL;
    }
    query.limit = id != NULL ? STORE_PAGE_SIZE : query.limit;

    for (bool more = query.tenants->count > 0; more && found->count < most;) {
        SCOPED(stored_list) page = {0};
        PASS(read_page(ring->store, query, &page, err));
        more = pages && query.limit > 0 && page.count >= query.limit;
        if (more) {
            mark_place(&mark, page.at[page.count - 1]);
            query.after = mark.at[0];
        }
        for (size_t i = 0; i < page.count && found->count < most; i++) {
            const bool is_new =
                pages || query.after == NULL || compare_keys(page.at[i], query.after) > 0;
            if (is_new && matches(&query, id, page.at[i])) {
                stored_list_take(found, &page.at[i]);
            }
        }
    }
    return ST_OK;
}

status stored_each_page(adopted_keyring *ring, store_query query,
                        status (*visit)(void *self, const stored_refs *page, error *err),
                        void *self, error *err)
{
    SCOPED(stored_list) mark = {0};
    query.limit = ring->store->pages ? STORE_PAGE_SIZE : 0;
    for (;;) {
        SCOPED(stored_list) page = {0};
        PASS(stored_find(ring, query, NULL, &page, err));
        SCOPED(stored_refs) refs = stored_refs_of(&page);
        PASS(page.count > 0 ? visit(self, &refs, err) : ST_OK);
        if (query.limit == 0 || page.count < query.limit) {
            return ST_OK;
        }
        mark_place(&mark, page.at[page.count - 1]);
        query.after = mark.at[0];
    }
}
