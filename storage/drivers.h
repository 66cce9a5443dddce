/* The kinds of source that a config can name. */
#pragma once

#include "storage/driver.h"

/* Ends with NULL. */
extern const source_driver *const SOURCE_DRIVERS[];
