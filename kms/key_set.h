/*
 * The keys behind one batch of items, fetched together so that no item costs a round trip. It lends
 * keys for as long as it lives, which should be no longer than the batch. One thread each.
 */
#pragma once

#include "kms/format.h"
#include "kms/keyring.h"

typedef struct key_set key_set;

status key_set_load(keyring *ring, const names *tenants, bool with_material, key_set **out,
                    error *err);

/* As key_set_load for these items' tenants; or, if the format has key_names, only for the items. */
status key_set_load_for(keyring *ring, const format *layout, const item_list *items,
                        bool with_material, key_set **out, error *err);

void key_set_free(key_set *set);
DEFINE_AUTO(key_set, key_set_free)

typedef enum {
    CONTENT_EMPTY, /* or exempt from encryption */
    CONTENT_PLAINTEXT,
    CONTENT_SEALED,     /* under key, which may be erased or destroyed */
    CONTENT_UNREADABLE, /* problem says why */
} content_kind;

typedef struct {
    content_kind kind;
    const data_key *key;
    const data_key *rival; /* another key that it may be under, as only opening it would show */
    char problem[128];
} content;

/* Judges an item by what can be seen of it. */
status key_set_identify(key_set *set, const format *layout, const item_view *view,
                        bool allows_plaintext, content *found, error *err);

/* Whether it must not be taken for plaintext: it is sealed, or was once. */
status key_set_recognises(key_set *set, const format *layout, const item_view *view, bool *is_known,
                          error *err);

/* The active key of that name, or NULL. */
status key_set_active(key_set *set, const char *tenant, const char *name, const data_key **key,
                      error *err);

/*
 * Call before decrypting or encrypting: it makes a retired key superseded again. ST_NOT_FOUND if
 * the key is erased or destroyed, ST_CORRUPT if it does not open.
 */
status key_set_use(key_set *set, const data_key *key, error *err);
