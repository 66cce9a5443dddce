/* SIGINT, SIGTERM and SIGHUP as a request to stop cleanly. A second one ends the process at once.
 */
#pragma once

#include <stdbool.h>

#include "base/error.h"

void signals_catch(void);

/* As above, but a second one is no more than the first: for a process that must clean up. */
void signals_catch_every(void);

bool signals_caught(void);

/* ST_STOPPED once one has come. */
status signals_proceed(error *err);

/* After signals_catch: SIGHUP stops nothing, even under nohup, and is only noted. */
void signals_divert_hangup(void);

/* Whether one has come since the last call. */
bool signals_take_hangup(void);
