/*
 * Whether both databases and the root can be used. Anyone may ask, so the asking costs them next to
 * nothing: a verdict holds for a second, and one caller checks at a time. Thread-safe.
 */
#pragma once

#include "jobs/workspace.h"

typedef struct readiness readiness;

/* The workspace must outlive it. */
NEVER_NULL readiness *readiness_new(const workspace *space);
void readiness_free(readiness *self);

status readiness_judge(readiness *self, error *err);
