/* The three things that a plan can do with an open object. Statuses are as in object.h. */
#pragma once

#include "storage/s3/object.h"

status s3_change_read(s3_object *job, s3_download *object, const item_plan *plan, error *err);
status s3_change_replace(s3_object *job, s3_download *object, const item_plan *plan, error *err);
status s3_change_delete(s3_object *job, const s3_download *object, error *err);

/*
 * After an unacknowledged commit, looks at what is there now. ST_OK if it is ours, ST_CONFLICT or
 * ST_NOT_FOUND if someone else was there, and otherwise if_unchanged, with err left as it was.
 */
status s3_change_settle(s3_object *job, status if_unchanged, error *err);

/* Passes on a status from the visitor: any but ST_OK and ST_CORRUPT stops the loop. */
status s3_change_heed(s3_object *job, status answer, error *err);
