/*
 * What the files of Unkey's key store share. A tenant is a ring: the folder keyring/<ring>/, with
 * an object for each DEK and LATEST, a copy of the current one.
 *
 * A stored_key's alias is its object's name, and wrapped its object's bytes. Once it has been
 * opened, detail is its plaintext message with zeros for the key, so that a rewrap keeps all other
 * fields. Its origin is "LATEST" if it has lost its own object, and else NULL.
 */
#pragma once

#include "kms/profile.h"
#include "kms/profiles/unkey/message.h"
#include "storage/whole.h"

#define UNKEY_LATEST "LATEST"
#define UNKEY_DEK_START "dek_"

typedef struct {
    key_store interface;
    source *objects;
    char *folder; /* keyring/ on disk, or NULL for a bucket */

    /* Those of the sources that the profile opens, which must outlive them. */
    settings *sections[PROFILE_SOURCES_MAX + 1];
    size_t section_count;
} unkey_store;

static inline unkey_store *unkey_store_of(key_store *store)
{
    return (unkey_store *)store;
}

static inline whole_call unkey_ring(key_store *store, const char *tenant)
{
    return (whole_call){.store = unkey_store_of(store)->objects, .tenant = tenant};
}

/* Objects of any rings, with their contents once they are read. Start from {0}. */
typedef struct {
    item_list items;
    buf *contents;
} unkey_objects;

void unkey_objects_clear(unkey_objects *objects);

/* Reads them all, once. One that cannot be read is ITEM_FAILED, and one that is gone ITEM_GONE. */
status unkey_objects_read(key_store *store, unkey_objects *objects, error *err);

/* Whether the bytes are an object that holds the DEK of that id. */
bool unkey_object_is_of(span bytes, const char *id);

/* The slots of key_store.h. */
status unkey_check(key_store *store, error *err);
status unkey_tenants(key_store *store, const tenant_query *query, names *found, error *err);
status unkey_list(key_store *store, const store_query *query, stored_list *found, error *err);
status unkey_unwrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                    error *err);
status unkey_wrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                  error *err);
status unkey_insert(key_store *store, stored_key *const *keys, size_t count, error *err);
status unkey_replace(key_store *store, stored_key *const *keys, size_t count, error *err);
status unkey_remove(key_store *store, stored_key *const *keys, size_t count, error *err);
status unkey_erase(key_store *store, const char *tenant, error *err);
status unkey_admit(key_store *store, keyring *ring, const key_plan *plan, error *err);

/* ST_REFUSED if a key, opened or not, has fields that a successor made here would lack. */
status unkey_check_can_supersede(const stored_key *key, error *err);
