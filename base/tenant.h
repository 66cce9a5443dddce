/* What may name a tenant, and what may name a key, a root, a source or a request. */
#pragma once

#include "base/error.h"

enum {
    NAME_MAX_SIZE = 128
};

/* 1 to 128 bytes of UTF-8 with no control character. what says what it names. ST_USAGE if not. */
status name_check(const char *what, const char *name, error *err);

/* As name_check, and it must be able to stand in a path: no slash, and neither . nor .. */
status tenant_check(const char *name, error *err);
