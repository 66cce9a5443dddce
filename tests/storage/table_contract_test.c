#include "tests/storage/table_fixture.h"

CONTRACT_THREADED_TESTS(&TABLE_FIXTURE)
