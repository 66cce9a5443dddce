/* Writes new objects. Contents are read in turn, while earlier ones are still on the way. */
#pragma once

#include "storage/s3/store.h"
#include "storage/source.h"

status s3_write(s3_store *store, const source_batch *batch, error *err);
