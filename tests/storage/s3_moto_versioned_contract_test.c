#include "tests/storage/s3_fixture.h"

S3_CONTRACT_TESTS(&S3_ON_MOTO_VERSIONED)
