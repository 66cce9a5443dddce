/* What a shred's sweep found, for its receipt. */
#pragma once

#include "jobs/sweep.h"

/* As sweep_prepare, but a source that is astray is listed in the memo as unchecked. */
status findings_prepare(task *work, const sweeper *rules, error *err);

/* The receipt's "check". Its member "clean" says that nothing was left open, in the clear or
 * unseen. */
status findings_gather(const task *work, json_t **findings, error *err);
