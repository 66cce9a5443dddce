#include "storage/drivers.h"

#include "storage/dir/dir.h"

const source_driver *const SOURCE_DRIVERS[] = {
    &DIR_DRIVER,
    NULL,
};
