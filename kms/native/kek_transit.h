/* The side of kek.h that is in Transit. Each tenant has a key, so tenants are served side by side.
 */
#pragma once

#include "kms/native/kek.h"
#include "kms/transit/transit.h"

/* transit_homes.c */

typedef struct {
    transit *engine;
    http_loop *loop;
    const transit_home *home;
    size_t index;
} home_visit;

typedef status home_work(void *self, const home_visit *visit, error *err);

/* Runs work for every home, several at a time, until one fails. txn may be NULL. */
status homes_visit(native_keyring *ring, pg *txn, const transit_home *homes, size_t count,
                   home_work *work, void *self, error *err);

/* ST_USAGE unless the engine is the one that the home was made in. */
status home_confirm(const home_visit *visit, error *err);

/* transit_deks.c */

/* Applies the verb to those of the slots that it suits and that are neither done nor faulty. */
status transit_deks_run(native_keyring *ring, pg *txn, transit_verb verb, dek_batch *batch,
                        error *err);

/* transit_versions.c */

/* As kek_add, for rows of SQL_KEKS_WANTED whose old KEKs are superseded already. */
status transit_keks_add(native_keyring *ring, pg *txn, const pg_rows *wanted,
                        const char *request_id, error *err);

/* The home whose section, mount id, key and version stand in a row, from column on. */
transit_home home_from_row(const pg_rows *rows, size_t row, int column);
