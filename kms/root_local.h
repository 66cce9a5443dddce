/* Roots whose key this process reads itself. It is read for each use and not kept. */
#pragma once

#include "kms/root.h"

extern const root_driver FILE_ROOT;
extern const root_driver ENV_ROOT;
