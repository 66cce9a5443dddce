/* What `slot` and `recover` share. */
#pragma once

#include "worker/command.h"

/* As invocation_connect, but ST_USAGE under a profile. */
status key_slots_connect(invocation *call, const workspace **space, error *err);
