#include "tests/storage/mysql_fixture.h"

CONTRACT_THREADED_TESTS(&MYSQL_FIXTURE)
