/* The source whose items are files under a folder. docs/source-dir.md says what it promises. */
#pragma once

#include "storage/driver.h"

extern const source_driver DIR_DRIVER;
