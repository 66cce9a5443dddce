/* A root that is an AES key which cannot leave its PKCS#11 token. */
#pragma once

#include "kms/root.h"

extern const root_driver PKCS11_ROOT;
