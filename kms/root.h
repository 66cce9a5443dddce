/*
 * Root keys, which live outside the database and wrap only intermediate keys. Thread-safe.
 *
 * A root is not touched until it is first used, so one that is no longer needed may be gone.
 */
#pragma once

#include "base/secret.h"
#include "base/settings.h"

typedef enum {
    ROOT_UNKNOWN, /* a file may have copies, and a provider that is not the same one knows nothing
                   */
    ROOT_ALIVE,   /* it opens, or could be made to: a pending deletion can be cancelled */
    ROOT_GONE,    /* the provider that held it says that it no longer exists */
} root_fate;

/* What a kind of root implements. */
typedef struct {
    const char *type;
    const char *const *keys; /* its settings, ending with NULL */

    status (*open)(const settings *section, void **self, error *err);
    void (*close)(void *self);

    /* A wrapped key opens only with the same context. unwrap is ST_CORRUPT if it does not open. */
    status (*wrap)(void *self, span context, const secret *key, buf *out, error *err);
    status (*unwrap)(void *self, span context, span wrapped, secret **key, error *err);

    /* What has become of the key that wrapped this. NULL if the provider cannot tell. */
    status (*inspect)(void *self, span context, span wrapped, root_fate *fate, error *err);
} root_driver;

/* The roots of a config, by name. */
typedef struct root_set root_set;

NEVER_NULL root_set *root_set_new(void);
void root_set_free(root_set *roots);
DEFINE_AUTO(root_set, root_set_free)

/* Checks a [root] section, which must outlive the set. Not thread-safe. */
status root_set_add(root_set *roots, const settings *section, error *err);

bool root_set_has(const root_set *roots, const char *name);

/* As the driver's. Errors name the root; one that is not in the set is ST_USAGE. */
status root_wrap(const root_set *roots, const char *name, span context, const secret *key, buf *out,
                 error *err);
status root_unwrap(const root_set *roots, const char *name, span context, span wrapped,
                   secret **key, error *err);

/* ROOT_ALIVE for any root that opens wrapped; ROOT_UNKNOWN for one that is not in the set. */
status root_inspect(const root_set *roots, const char *name, span context, span wrapped,
                    root_fate *fate, error *err);
