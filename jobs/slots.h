/* Adding, listing and removing key slots, and recovering through one: each under the journal. */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"
#include "kms/native/recovery.h"

/* Whether a slot of that tenant and name could be added now: to know before its secret is made. */
status key_slot_admit(const workspace *space, const key_slot *slot, error *err);

status key_slot_add(const workspace *space, const key_slot *slot, const slot_keys *keys,
                    error *err);

/* Removes the slot of that name, and replaces the KEK that it knew. Gives its entry of a report. */
status key_slot_remove(const workspace *space, const char *tenant, const char *name,
                       json_t **removed, error *err);

/*
 * An array of {tenant, id, name, kind, state, added_at, removed_at}, for one tenant or with NULL
 * for all. docs/slots.md has the states. It changes nothing, and works without a root.
 */
status key_slots_report(const workspace *space, const char *tenant, json_t **report, error *err);

/* ST_CORRUPT, saying what to do, for an entry of a report that someone must see to. */
status key_slot_judge(const json_t *entry, error *err);

/*
 * Applies the journal and says what the tenant needs, before anyone is asked for a secret.
 * ST_NOT_FOUND for a tenant that is unknown or shredded.
 */
status recovery_prepare(const workspace *space, const char *tenant, bool is_dry,
                        recovery_need *need, error *err);

/* As recovery_run, which it gives the order's announce; and then as recovery_tidy. */
status recovery_carry_out(const workspace *space, recovery_order order, recovery_outcome *outcome,
                          error *err);

/* Moves a tenant's DEKs to its newest KEK, and destroys the parent keys that are left empty. */
status recovery_tidy(const workspace *space, const char *tenant, error *err);
