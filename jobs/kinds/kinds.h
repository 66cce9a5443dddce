/* The kinds of job, and the steps that several of them share. */
#pragma once

#include "jobs/kind.h"

extern const job_kind ROTATE_ROOT;
extern const job_kind ROTATE_INTERMEDIATE;
extern const job_kind ROTATE_KEK;
extern const job_kind ROTATE_DEK;
extern const job_kind ENCRYPT;
extern const job_kind VERIFY;
extern const job_kind RETIRE;
extern const job_kind SHRED;
extern const job_kind SWITCH;

/* Checks the active root. */
status step_check_root(task *work, error *err);

/* Runs after_new_key, for a step that applies only if step_has_backup. */
status step_back_up(task *work, error *err);
bool step_has_backup(const task *work);

/* Rewraps the tenants' keys of a level under their active parents, and tallies them. */
status step_rewrap(task *work, key_level level, const names *tenants, error *err);

/* In turn: give the tenants a new KEK, move their DEKs to it, and destroy the old one. */
status step_add_keks(task *work, const names *tenants, error *err);
status step_rewrap_deks(task *work, const names *tenants, error *err);
status step_drop_keks(task *work, const names *tenants, error *err);

/* Calls source_finish in the job's sources. Of several tenants, one that is refused fails alone. */
status step_finish(task *work, ending_kind kind, const names *tenants, error *err);
bool step_has_finish(const task *work);

/* Whether the request is about that key: it names it, or names none. */
bool step_concerns(const task *work, const data_key *key);
