/*
 * Finds out with a few scratch objects whether a bucket's listings leave anything out. A job cuts a
 * listing into ranges of keys, so a store that sorts them its own way skips some without a sign.
 */
#pragma once

#include "storage/s3/store.h"

/*
 * As source_check_listing. Only a pass is remembered, with whether the store passed only when its
 * versions were listed from the start. Not for a task of a loop: it can block.
 */
status s3_check_listing(s3_caller *caller, error *err);
