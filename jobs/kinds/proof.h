/* The two steps of retire that stand around its scan and make the scan a proof. */
#pragma once

#include "jobs/kind.h"

/* Finds all that retire may remove. */
static inline key_query proof_query(const names *tenants)
{
    return (key_query){.tenants = tenants, .with_parents = true};
}

/* Whether a key is one that the job would like to be rid of. */
bool proof_wants(const task *work, const data_key *key);

/* Tells the operator if it is an old key that no scan can free. */
void proof_note_obstacle(task *work, const data_key *key);

/* Before the scan: a write that has been open since before a cutoff counts as an unreadable item.
 */
status proof_check_open_writes(task *work, const names *tenants, error *err);

/* After it: retires or destroys the candidates that it did not find, unless it missed something. */
status proof_settle(task *work, const names *tenants, error *err);
status proof_preview(task *work, const names *tenants, error *err);
