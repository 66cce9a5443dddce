/* Cloudstic's sealed values, as the items of its view. */
#pragma once

#include "kms/whole_format.h"

extern const whole_format CLOUDSTIC_FORMAT;
