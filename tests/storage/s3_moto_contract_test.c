#include "tests/storage/s3_fixture.h"

CONTRACT_TESTS(&S3_ON_MOTO)
