/* A root that is a key in the Transit engine of Vault or OpenBao. */
#pragma once

#include "kms/root.h"

extern const root_driver TRANSIT_ROOT;
