/* Roots for tests, with new keys at the real providers. Settings are lines of key=value. */
#pragma once

#include "base/json.h"
#include "kms/root.h"
#include "tests/support/check.h"

#define ROOT_NAME "r"

typedef struct {
    settings *section;
    root_set *set;
    status opened;
} test_root;

/* A set with one root. A later line overrides an earlier one, and an empty value removes it. */
PRINTF_LIKE(1) test_root test_root_open(const char *format, ...);
void test_root_clear(test_root *root);

/* These use one fixed context. A key that comes back different is a failed check. */
status test_wrap(const test_root *root, buf *wrapped);
status test_unwrap(const test_root *root, const buf *wrapped);

/* The root's fate; or, if asking fails, FAILS_WITH(its status). */
int test_fate(const test_root *root, const buf *wrapped);
#define FAILS_WITH(code) (-(int)(code))

/* Each makes a key, and returns its root's settings for the caller to free. */
char *new_file_root(void);
char *new_env_root(void);
char *new_transit_root(void);
char *new_awskms_root(void);
char *new_pkcs11_root(void);

/* A word that no other test has, for the caller to free. */
char *unique_name(void);

/* Writes a file in a new folder, or with a path replaces it. The caller frees the path. */
char *write_text(const char *path, const char *text);

/* Does "METHOD path body" as OpenBao's administrator; the body is as for script_json. */
PRINTF_LIKE(1) json_t *bao_ask(const char *format, ...);
#define BAO(...) json_decref(bao_ask(__VA_ARGS__))

/* Mounts a new Transit engine that has the key "k", and returns its path. */
char *bao_new_mount(void);
char *bao_settings(const char *mount);

PRINTF_LIKE(2) json_t *moto_ask(const char *action, const char *format, ...);

/* Runs pkcs11-tool, logged in to "first" or "second" of this program's own SoftHSM. */
PRINTF_LIKE(2) void hsm_run(const char *token, const char *format, ...);
char *hsm_settings(const char *key);
const char *hsm_folder(void);
#define HSM_PIN "pin-4711"
#define HSM_KEYGEN "--keygen --key-type AES:32 --sensitive --private"
