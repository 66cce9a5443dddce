/*
 * Bringing a tenant's keys back through a slot, after the root above them is lost. Thread-safe.
 *
 * The first recovery makes a new intermediate key and a new signing key. The old intermediate keys
 * are marked as lost and kept: what is still under them is stranded, until its own recovery or
 * until the root turns up.
 */
#pragma once

#include "kms/native/slots.h"

typedef struct {
    bool needs_new_root; /* the active intermediate key does not open */
    bool tenant_is_shut; /* one of the tenant's KEKs does not */
    bool was_recovered;  /* its active KEK is one that a recovery made */
} recovery_need;

/*
 * Tries the roots, and changes nothing. A root that cannot be reached is not lost: ST_RETRY. Nor is
 * one that its provider withholds: ST_REFUSED. If the root is lost, ST_USAGE or ST_REFUSED unless
 * the config names a new one that works.
 */
status recovery_survey(custody *keeper, const char *tenant, recovery_need *need, error *err);

typedef struct {
    const key_slot *slot;
    const slot_keys *keys;
    bool is_dry;     /* it is all done, and rolled back */
    bool is_partial; /* keys that do not open are left as they are, instead of stopping it */

    /* Called last before the commit, if the signing key is new, with all that there have been. */
    status (*announce)(void *self, const public_keys *signers, error *err);
    void *self;
} recovery_order;

/* Start from {0}. */
typedef struct {
    char *root;
    size_t keks;
    size_t deks;
    names left; /* titles of the keys that do not open */
    bool has_new_signing_key;
} recovery_outcome;

void recovery_outcome_clear(recovery_outcome *outcome);

/*
 * In one transaction: wraps the KEKs from the slot's boxes under the active intermediate key, sees
 * that the DEKs open, and adds a new KEK, since the lost root may be in someone's hands. The DEKs
 * are still to be rewrapped.
 */
status recovery_run(custody *keeper, const recovery_order *order, recovery_outcome *outcome,
                    error *err);

/* Appends the roots that were found lost and still have keys under them. */
status recovery_lost_roots(custody *keeper, names *roots, error *err);

/* Appends, in order, the tenants with a KEK under one of those. */
status recovery_stranded(custody *keeper, names *tenants, error *err);
