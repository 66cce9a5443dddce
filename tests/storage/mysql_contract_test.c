#include "tests/storage/mysql_fixture.h"

CONTRACT_TESTS(&MYSQL_FIXTURE)
