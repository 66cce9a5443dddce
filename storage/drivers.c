#include "storage/drivers.h"

#include "storage/dir/dir.h"
#include "storage/s3/s3.h"
#include "storage/table/table.h"

const source_driver *const SOURCE_DRIVERS[] = {
    &DIR_DRIVER,
    &S3_DRIVER,
    &TABLE_DRIVER,
    NULL,
};
