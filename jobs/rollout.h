/* Moving to the root that the config names, without an operator's order. */
#pragma once

#include "jobs/workspace.h"

typedef enum {
    ROLLOUT_OVER,    /* the root is or has been active, or its job was cancelled */
    ROLLOUT_ASKING,  /* some worker has yet to answer */
    ROLLOUT_BLOCKED, /* some worker cannot use it */
    ROLLOUT_ORDERED, /* a rotation is under way, or has failed and waits for another try */
} rollout_state;

/*
 * Orders the rotation if the root has never been active and all workers can use it. One name makes
 * one job for good, so no config can move the keys back. For ROLLOUT_BLOCKED, obstacle says why.
 */
status rollout_advance(const workspace *space, const char *root, rollout_state *state,
                       error *obstacle, error *err);
