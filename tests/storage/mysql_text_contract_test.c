#include "tests/storage/mysql_fixture.h"

CONTRACT_TESTS(&TEXT_MYSQL_FIXTURE)
