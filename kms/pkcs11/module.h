/*
 * A vendor's PKCS#11 library. Its state, logins included, is the whole process's: so roots that
 * name one library share one module, and use it one at a time.
 */
#pragma once

#include <p11-kit/pkcs11.h>
#include <stdbool.h>

#include "base/error.h"

typedef struct p11_module p11_module;

/* Loads the library, or finds it loaded. Thread-safe, as is giving it back. */
status p11_module_borrow(const char *path, p11_module **out, error *err);
void p11_module_free(p11_module *module);

void p11_module_lock(p11_module *module);
void p11_module_unlock(p11_module *module);

/* With the lock: initialises it if need be, and gives its functions. */
status p11_module_start(p11_module *module, CK_FUNCTION_LIST **calls, error *err);

/* With the lock: has the next start begin afresh, which is how a library finds its device again. */
void p11_module_reset(p11_module *module);

/* ST_OK for CKR_OK, ST_RETRY for a lost session or device, else ST_USAGE. */
status p11_check(CK_RV code, const char *function, error *err);

/* P11_CALL(calls, C_Login, err, session, ...) */
#define P11_CALL(calls, function, err, ...) \
    p11_check((calls)->function(__VA_ARGS__), #function, (err))
