/*
 * All that Cloudstic keeps of one tenant's keys. Each repository has one master key, and a tenant
 * has two repositories from a rotation until the operator deletes the old one.
 */
#pragma once

#include "kms/profiles/cloudstic/locksmith.h"
#include "kms/profiles/cloudstic/repo.h"
#include "kms/profiles/cloudstic/table.h"

/* Where slots are kept: under keys/ in each of two places, and in the table. */
enum {
    CS_PLACES = 2,
    CS_IN_TABLE = CS_PLACES,
    CS_HOMES,
};

/* What the config describes. Thread-safe. */
typedef struct {
    cs_place *places[CS_PLACES]; /* the second may be NULL */
    cs_table *table;             /* or NULL */
    cs_locksmith *smith;
    bool allows_plaintext;
} cs_site;

typedef struct {
    label alias;
    int64_t version;
    int64_t created_us;
    json_t *slots[CS_HOMES]; /* objects of slots by name or row id; NULL where it has none */
} cs_key;

/* Start from {0}. One thread each. */
typedef struct {
    const cs_site *site;
    const char *name;
    cs_spot spots[CS_PLACES];
    cs_repo repos[CS_PLACES];
    json_t *slots[CS_HOMES];

    /* Those that have a slot, oldest first. They borrow their slots. */
    cs_key keys[CS_HOMES];
    size_t key_count;
} cs_tenant;

/* Whether it has a slot anywhere. */
status cs_tenant_exists(const cs_site *site, const char *name, bool *exists, error *err);

/* The name must outlive it. */
status cs_tenant_load(const cs_site *site, const char *name, cs_tenant *tenant, error *err);
void cs_tenant_clear(cs_tenant *tenant);

/* Has all later work on its repositories ask proceed whether to go on. */
void cs_tenant_heed(cs_tenant *tenant, status (*proceed)(void *self, error *err), void *self);

/* NULL if there is no such key. */
const cs_key *cs_tenant_key(const cs_tenant *tenant, const char *alias);

/* The place of the repository that a key opens, or CS_PLACES if that is gone. */
size_t cs_tenant_place_of(const cs_tenant *tenant, const cs_key *key);

/* The keys of the repository in a place. ST_REFUSED, saying why, if nothing in the config opens it.
 */
status cs_tenant_open(const cs_tenant *tenant, size_t place, secret **master, error *err);
status cs_tenant_sealer(const cs_tenant *tenant, size_t place, cs_sealer **sealer, error *err);

/*
 * Opens a key with one root or, if that is NULL, with a password or phrase. *master is left NULL if
 * that opens no slot; ST_REFUSED says why one could not be tried, or that they disagree. *lags says
 * whether one of its homes has slots of roots, and none of this one.
 */
status cs_key_try(const cs_site *site, const char *tenant, const cs_key *key, const char *root,
                  secret **master, bool *lags, error *err);

/* Whether there is a slot that takes a root; or one that takes anything else. */
bool cs_slots_include(json_t *slots, bool of_root);
bool cs_key_has_slot(const cs_key *key, bool of_root);
