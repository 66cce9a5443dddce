/*
 * What an operator can do to a job. Asking for what is already so is no error; asking for what the
 * job's state rules out is ST_REFUSED.
 */
#pragma once

#include "jobs/job.h"
#include "jobs/workspace.h"

status control_pause(const workspace *space, int64_t job_id, error *err);
status control_resume(const workspace *space, int64_t job_id, error *err);
status control_cancel(const workspace *space, int64_t job_id, error *err);

/* Runs an ended job again from its first step, but makes no key that it has made before. */
status control_retry(const workspace *space, int64_t job_id, error *err);

/* A negative cap stays as it is. */
status control_cap(const workspace *space, int64_t job_id, rate_caps caps, error *err);

/* Keeps other workers off the job for as long as this one lives. */
status control_pin(const workspace *space, int64_t job_id, int64_t worker_id, error *err);

/*
 * Cancels the unfinished jobs that concern only what a job is about to erase, and has every worker
 * that may hold its keys end its turn, which wipes them.
 */
status control_cancel_others(const workspace *space, const job *eraser, error *err);
