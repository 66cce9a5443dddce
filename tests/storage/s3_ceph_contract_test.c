#include "tests/storage/s3_fixture.h"

/* The one S3 store for ThreadSanitizer, which takes long over each of the many fibers. */
CONTRACT_THREADED_TESTS(&S3_ON_CEPH)
