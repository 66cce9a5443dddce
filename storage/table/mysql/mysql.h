/* The table engine for MySQL and MariaDB. It is compiled only if KEYTURN_HAS_MYSQL is 1. */
#pragma once

#include "storage/table/engine.h"

extern const table_engine MYSQL_ENGINE;
