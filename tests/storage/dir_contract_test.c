#include "tests/storage/dir_fixture.h"

CONTRACT_THREADED_TESTS(&DIR_FIXTURE)
