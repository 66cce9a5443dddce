/* Receipts: what was erased, and what could still revive it. A new one supersedes the last. */
#pragma once

#include "jobs/erasure/journal.h"
#include "jobs/job.h"

/*
 * Issues a shred job's receipt, with what its sweep found. If it has one already, a new one is
 * issued only if its roots have changed, or to report on what was left unchecked or in the clear.
 * Gives the latest statement.
 */
status receipt_issue(const workspace *space, const job *record, const erasure *done,
                     json_t *findings, json_t **statement, error *err);

/*
 * Looks for the roots that receipts are waiting on, and reissues as final those that wait on none.
 * A provider that does not answer leaves its root as it was. tenant may be NULL for all.
 */
status receipts_finalise(const workspace *space, const char *tenant, size_t *finalised, error *err);

/* Where receipts say that the audit log passed, in order, as audit_verify takes it. */
status receipts_pins(const workspace *space, json_t **pins, error *err);
