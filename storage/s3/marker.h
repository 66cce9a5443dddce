/* The object whose random content tells this bucket and prefix from any other of the same name. */
#pragma once

#include "base/buf.h"
#include "storage/s3/store.h"

status s3_marker(s3_caller *caller, bool create, buf *marker, error *err);
