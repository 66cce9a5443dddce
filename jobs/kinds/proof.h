/* The two steps of retire that stand around its scan and make the scan a proof. */
#pragma once

#include "jobs/kind.h"

/* Whether a key is one that the job would like to be rid of. */
bool proof_wants(const task *work, const data_key *key);

/* Before the scan: a write that has been open since before a cutoff counts as an unreadable item.
 */
status proof_check_open_writes(task *work, const names *tenants, error *err);

/* After it: retires or destroys the candidates that it did not find, unless it missed something. */
status proof_settle(task *work, const names *tenants, error *err);
status proof_preview(task *work, const names *tenants, error *err);
