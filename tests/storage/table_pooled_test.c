#include "tests/storage/table_fixture.h"

CONTRACT_THREADED_TESTS(&POOLED_TABLE_FIXTURE)
