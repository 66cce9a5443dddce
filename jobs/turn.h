/* Running a claimed shard for one turn, which ends in a checkpoint. */
#pragma once

#include "jobs/checkpoint.h"

/*
 * What goes wrong with the work is the job's to report, and is no failure here. This fails only if
 * the checkpoint could not be saved, in which case the work will be done again.
 */
status turn_run(const workspace *space, shard *part, lease *hold, bool offline,
                checkpoint_effect *effect, error *err);
