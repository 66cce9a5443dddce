/* Ordering, calling off and carrying out erasures, and legal holds: each through the journal. */
#pragma once

#include "jobs/erasure/journal.h"
#include "jobs/job.h"

/* Borrows from the statement. */
erasure_order order_from_statement(const json_t *statement);

/* A new statement about a shred job, with the fields that all of them have. */
json_t *order_statement(const char *type, const job *record);

/*
 * Moves a shred job's erasure towards a state, as the keyring's erase does, and says where it
 * stands. Scheduling and destroying are ST_REFUSED under a legal hold.
 */
status order_advance(const workspace *space, const job *record, erasure_state wanted,
                     erasure *result, error *err);

/* Gives an order its job back if the ledger has lost it; with retries, also if the job has ended.
 */
status order_resume(const workspace *space, const json_t *statement, bool retries, error *err);

/* The former, for every order that has neither a receipt nor a cancellation. */
status orders_resume_all(const workspace *space, error *err);

/* ST_REFUSED, saying who placed it and why, if the tenant is under a legal hold. */
status hold_check(const workspace *space, const char *tenant, error *err);

/* Places a hold, in place of any other; or lifts it, which is ST_NOT_FOUND if there is none. */
status hold_change(const workspace *space, const char *tenant, bool places, const char *reason,
                   json_t **statement, error *err);
