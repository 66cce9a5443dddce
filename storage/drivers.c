#include "storage/drivers.h"

const source_driver *const SOURCE_DRIVERS[] = {
    NULL,
};
