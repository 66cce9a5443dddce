/* Tables in PostgreSQL 12 or later, reached directly or through a transaction pooler. */
#pragma once

#include "storage/table/engine.h"

extern const table_engine POSTGRES_ENGINE;
