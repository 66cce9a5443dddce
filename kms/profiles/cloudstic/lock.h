/*
 * Cloudstic's locks: sealed objects that last a minute unless they are renewed. keyturn takes the
 * exclusive one, as a prune does. All threads of a job share it, and a tenant has one job at a
 * time.
 */
#pragma once

#include "kms/profiles/cloudstic/place.h"
#include "kms/profiles/cloudstic/sealer.h"

/* ST_REFUSED, naming the holder, if Cloudstic has a lock of either kind. Writes nothing. */
status cs_lock_check(const cs_spot *spot, const cs_sealer *sealer, error *err);

/* Takes the lock or renews it; else as cs_lock_check. Call it at least twice a minute. */
status cs_lock_hold(const cs_spot *spot, const cs_sealer *sealer, error *err);

/* Whether there is an exclusive lock of anyone's, live or not. It needs no key. */
status cs_lock_exists(const cs_spot *spot, bool *exists, error *err);

/* Removes the lock if it is keyturn's. */
status cs_lock_release(const cs_spot *spot, const cs_sealer *sealer, error *err);

/* The lock in an object; NULL if it does not open, which to Cloudstic is no lock. */
json_t *cs_lock_parse(span stored, const cs_sealer *sealer);

/* Whether it holds at that time. One whose expiry cannot be read holds for good. */
bool cs_lock_is_live(const json_t *lock, int64_t now_us);
