/* SIGINT, SIGTERM and SIGHUP as a request to stop cleanly. A second one ends the process at once.
 */
#pragma once

#include <stdbool.h>

#include "base/error.h"

void signals_catch(void);
bool signals_caught(void);

/* ST_STOPPED once one has come. */
status signals_proceed(error *err);
