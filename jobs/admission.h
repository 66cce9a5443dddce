/* What the application whose keys these are allows a job, and when. keyturn's own allow all. */
#pragma once

#include "jobs/kind.h"

/* ST_USAGE for a kind that the profile lacks. */
status admission_check_kind(const keyring *ring, const job_kind *kind, error *err);

/* ST_REFUSED, with the operator's steps, for a kind that needs the application to be stopped. */
status admission_check_offline(const keyring *ring, const job_kind *kind, bool offline, error *err);

/* Both of those, and whatever the keyring or the kind has against this request. */
status admission_check(const workspace *space, const request *order, error *err);

/* Before each turn of a job, since --offline holds for one process and a layout can change. */
status admission_check_turn(const task *work, const job_step *step, error *err);
