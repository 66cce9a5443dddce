#include "kms/pkcs11/module.h"

#include <dlfcn.h>
#include <pthread.h>

#include "base/memory.h"

struct p11_module {
    void *library;
    CK_FUNCTION_LIST *calls;
    size_t users;
    p11_module *next;

    pthread_mutex_t lock;
    bool started;
    bool must_finalize; /* not if something else in the process initialised it */
};

static pthread_mutex_t modules_lock = PTHREAD_MUTEX_INITIALIZER;
static p11_module *modules;

#define FAULT(code, meaning, hint) \
    {                              \
        code, #code, meaning, hint \
    }

static const struct {
    CK_RV code;
    const char *name;
    status meaning;
    const char *hint;
} FAULTS[] = {
    FAULT(CKR_CRYPTOKI_NOT_INITIALIZED, ST_RETRY, ""),
    FAULT(CKR_DEVICE_ERROR, ST_RETRY, ""),
    FAULT(CKR_DEVICE_MEMORY, ST_RETRY, ""),
    FAULT(CKR_DEVICE_REMOVED, ST_RETRY, ""),
    FAULT(CKR_FUNCTION_FAILED, ST_RETRY, "if this lasts, see the module's own log"),
    FAULT(CKR_GENERAL_ERROR, ST_RETRY, "if this lasts, check the module's own config and log"),
    FAULT(CKR_HOST_MEMORY, ST_RETRY, ""),
    FAULT(CKR_KEY_HANDLE_INVALID, ST_RETRY, ""),
    FAULT(CKR_OBJECT_HANDLE_INVALID, ST_RETRY, ""),
    FAULT(CKR_SESSION_CLOSED, ST_RETRY, ""),
    FAULT(CKR_SESSION_COUNT, ST_RETRY, ""),
    FAULT(CKR_SESSION_HANDLE_INVALID, ST_RETRY, ""),
    FAULT(CKR_SLOT_ID_INVALID, ST_RETRY, ""),
    FAULT(CKR_TOKEN_NOT_PRESENT, ST_RETRY, ""),
    FAULT(CKR_USER_NOT_LOGGED_IN, ST_RETRY, ""),

    FAULT(CKR_KEY_FUNCTION_NOT_PERMITTED, ST_USAGE, "the key needs CKA_ENCRYPT and CKA_DECRYPT"),
    FAULT(CKR_MECHANISM_INVALID, ST_USAGE, "the token and the key must allow CKM_AES_GCM"),
    FAULT(CKR_MECHANISM_PARAM_INVALID, ST_USAGE, "the token must take the caller's GCM nonce"),
    FAULT(CKR_PIN_EXPIRED, ST_USAGE, "set a new user PIN"),
    FAULT(CKR_PIN_LOCKED, ST_USAGE, "have the security officer reset the user PIN"),
    FAULT(CKR_USER_PIN_NOT_INITIALIZED, ST_USAGE, "have the security officer set a user PIN"),
};

status p11_check(CK_RV code, const char *function, error *err)
{
    if (code == CKR_OK) {
        return ST_OK;
    }
    for (size_t i = 0; i < COUNT_OF(FAULTS); i++) {
        if (FAULTS[i].code == code) {
            return FAIL_HINT(err, FAULTS[i].meaning, FAULTS[i].hint, "%s failed with %s", function,
                             FAULTS[i].name);
        }
    }
    return FAIL_HINT(err, ST_USAGE, "look the code up in the module's manual",
                     "%s failed with the code 0x%lx", function, code);
}

static status find_or_add(void *library, const char *path, p11_module **out, error *err)
{
    for (p11_module *known = modules; known != NULL; known = known->next) {
        if (known->library == library) {
            known->users++;
            *out = known;
            return ST_OK;
        }
    }

    const CK_C_GetFunctionList list_calls =
        (CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList");
    CK_FUNCTION_LIST *calls = NULL;
    if (list_calls == NULL || list_calls(&calls) != CKR_OK || calls == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set \"module\" to the vendor's PKCS#11 library",
                         "%s is not a PKCS#11 module", path);
    }
    p11_module *module = memory_new(1, sizeof *module);
    *module = (p11_module){.library = library, .calls = calls, .users = 1, .next = modules};
    pthread_mutex_init(&module->lock, NULL);
    modules = module;
    *out = module;
    return ST_OK;
}

status p11_module_borrow(const char *path, p11_module **out, error *err)
{
    /* It is never unloaded: modules leave threads and exit handlers behind. */
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (library == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set \"module\" to the vendor's PKCS#11 library",
                         "cannot load the module: %s", dlerror());
    }
    pthread_mutex_lock(&modules_lock);
    const status result = find_or_add(library, path, out, err);
    pthread_mutex_unlock(&modules_lock);
    return result;
}

void p11_module_free(p11_module *module)
{
    pthread_mutex_lock(&modules_lock);
    if (--module->users == 0) {
        p11_module **place = &modules;
        while (*place != module) {
            place = &(*place)->next;
        }
        *place = module->next;
        p11_module_reset(module);
        pthread_mutex_destroy(&module->lock);
        free(module);
    }
    pthread_mutex_unlock(&modules_lock);
}

void p11_module_lock(p11_module *module)
{
    pthread_mutex_lock(&module->lock);
}

void p11_module_unlock(p11_module *module)
{
    pthread_mutex_unlock(&module->lock);
}

status p11_module_start(p11_module *module, CK_FUNCTION_LIST **calls, error *err)
{
    *calls = module->calls;
    if (module->started) {
        return ST_OK;
    }
    CK_C_INITIALIZE_ARGS options = {.flags = CKF_OS_LOCKING_OK};
    CK_RV code = module->calls->C_Initialize(&options);
    if (code == CKR_CANT_LOCK) {
        code = module->calls->C_Initialize(NULL);
    }
    module->must_finalize = code == CKR_OK;
    module->started = code == CKR_OK || code == CKR_CRYPTOKI_ALREADY_INITIALIZED;
    return module->started ? ST_OK : p11_check(code, "C_Initialize", err);
}

void p11_module_reset(p11_module *module)
{
    if (module->must_finalize) {
        (void)module->calls->C_Finalize(NULL);
    }
    module->must_finalize = false;
    module->started = false;
}
