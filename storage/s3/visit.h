/* Visits many objects at once, and tells one object's trouble from the whole store's. */
#pragma once

#include "storage/s3/store.h"
#include "storage/visitor.h"

status s3_visit(s3_store *store, item *items, size_t count, const visitor *guest, error *err);
