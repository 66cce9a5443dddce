/* What a schedule does about one of its jobs that has ended. */
#pragma once

#include "jobs/schedule/state.h"

/*
 * Runs a failed job again, which makes no second key. Any other is closed, and in the same
 * transaction the next stage of the follow-up is ordered, if there is one.
 */
status schedule_follow_up(const workspace *space, const schedule *plan, int64_t job_id,
                          schedule_stage stage, error *err);
