/* The source whose items are columns of a table's rows. docs/source-table.md says what it promises.
 */
#pragma once

#include "storage/driver.h"

extern const source_driver TABLE_DRIVER;
