/* `status --watch`: the workers and the open jobs, drawn again and again until a signal comes. */
#pragma once

#include "jobs/workspace.h"

/* Sits out an outage of the ledger, and shows it. */
status live_view_run(const workspace *space, error *err);
