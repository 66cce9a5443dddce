/* Unkey's values: a protobuf message with one AES-256-GCM ciphertext and the id of its DEK. */
#pragma once

#include "kms/whole_format.h"

extern const whole_format UNKEY_FORMAT;
