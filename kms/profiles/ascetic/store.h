/* The key store of ascetic-ddd, and its slots by file. Private to this folder. */
#pragma once

#include "kms/key_store.h"
#include "kms/profiles/ascetic/table.h"
#include "kms/transit/transit.h"

#define ALGORITHM "AES-256-GCM"

typedef struct {
    key_store base;
    key_table deks;

    /* Where the KEKs are: in one of these. The table may be in another database than the DEKs. */
    key_table keks;
    transit *engine;

    /* The settings of the sources, which must outlive them. The first is of the event table. */
    settings **sections;
    size_t section_count;
    size_t section_capacity;
} ascetic_store;

static inline ascetic_store *ascetic_of(key_store *store)
{
    return (ascetic_store *)store;
}

/* check.c */
status ascetic_check(key_store *base, error *err);
status ascetic_admit(key_store *base, keyring *ring, const key_plan *plan, error *err);

/* ST_REFUSED unless the key's algorithm and the form of its bytes are those of this store. */
status ascetic_check_key(const ascetic_store *store, const stored_key *key, const char *algorithm,
                         error *err);

/* list.c */
status ascetic_tenants(key_store *base, const tenant_query *query, names *found, error *err);
status ascetic_list(key_store *base, const store_query *query, stored_list *found, error *err);

/* wrap.c: under the master key, or a KEK from the table. */
status ascetic_unwrap(key_store *base, const wrapper *parent, stored_key *const *keys, size_t count,
                      error *err);
status ascetic_wrap(key_store *base, const wrapper *parent, stored_key *const *keys, size_t count,
                    error *err);

/* write.c */
status ascetic_insert(key_store *base, stored_key *const *keys, size_t count, error *err);
status ascetic_replace(key_store *base, stored_key *const *keys, size_t count, error *err);
status ascetic_remove(key_store *base, stored_key *const *keys, size_t count, error *err);
status ascetic_erase(key_store *base, const char *tenant, error *err);

/* vault.c: KEKs in Transit. The slots stand in for those of wrap.c. */
status vault_keks_unwrap(key_store *base, const wrapper *parent, stored_key *const *keys,
                         size_t count, error *err);
status vault_keks_wrap(key_store *base, const wrapper *parent, stored_key *const *keys,
                       size_t count, error *err);
status vault_keks_survey(key_store *base, const char *tenant, erasure *facts, error *err);

status vault_keks_list(ascetic_store *store, const names *tenants, stored_list *found, error *err);
status vault_keks_rotate(ascetic_store *store, stored_key *const *keks, size_t count, error *err);
status vault_keks_trim(ascetic_store *store, stored_key *const *keks, size_t count, error *err);
status vault_keks_delete(ascetic_store *store, const char *tenant, error *err);

/* ST_REFUSED if the tenant has a key in Transit that opens none of its newest DEKs. */
status vault_keks_check_owner(ascetic_store *store, const char *tenant, error *err);
