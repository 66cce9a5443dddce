/* The source of type "s3": objects in a bucket, under a prefix per tenant. */
#pragma once

#include "storage/driver.h"

extern const source_driver S3_DRIVER;
