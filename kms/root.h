/*
 * Root keys, which live outside the database and wrap only intermediate keys. Thread-safe.
 *
 * A root is not touched until it is first used, so one that is no longer needed may be gone.
 */
#pragma once

#include "base/latency.h"
#include "base/secret.h"
#include "base/settings.h"

typedef enum {
    ROOT_UNKNOWN, /* a file may have copies, and a provider that is not the same one knows nothing
                   */
    ROOT_ALIVE,   /* it opens, or could be made to: a pending deletion can be cancelled */
    ROOT_GONE,    /* the provider that held it says that it no longer exists */
} root_fate;

/* Reads a master key as an application writes it, and appends its id. Errors never quote it. */
typedef status master_parser(span content, secret **key, buf *id, error *err);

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

    /* For a kind whose key comes to this process, in place of wrap and unwrap. */
    status (*load)(void *self, master_parser *parse, secret **key, buf *id, error *err);

    /* As wrap and unwrap, in the provider's own form and with no context. May be NULL. */
    status (*wrap_bare)(void *self, const secret *key, buf *out, error *err);
    status (*unwrap_bare)(void *self, span wrapped, secret **key, error *err);
} root_driver;

/* The roots of a config, by name. */
typedef struct root_set root_set;

NEVER_NULL root_set *root_set_new(void);
void root_set_free(root_set *roots);
DEFINE_AUTO(root_set, root_set_free)

/* Checks a [root] section, which must outlive the set. Not thread-safe. */
status root_set_add(root_set *roots, const settings *section, error *err);

/* Has files and variables read with parse, unless that is NULL. Not thread-safe. */
void root_set_parse_with(root_set *roots, master_parser *parse);

bool root_set_has(const root_set *roots, const char *name);

/* The name at that place in the config, or NULL after the last. */
const char *root_set_name(const root_set *roots, size_t index);

/* The wraps and unwraps of the root at that place, in this process. Lent. */
const latency *root_set_calls(const root_set *roots, size_t index);

/* A root's bytes, and its id if it has one. *key is left NULL if they stay with a provider. */
status root_reveal(const root_set *roots, const char *name, secret **key, buf *id, error *err);

/*
 * For AWS KMS: the CiphertextBlob alone, with no encryption context, as other programs make it.
 * With any other kind, wrapping is ST_USAGE and nothing opens.
 */
status root_wrap_bare(const root_set *roots, const char *name, const secret *key, buf *out,
                      error *err);
status root_unwrap_bare(const root_set *roots, const char *name, span wrapped, secret **key,
                        error *err);

/* As the driver's. Errors name the root; one that is not in the set is ST_USAGE. */
status root_wrap(const root_set *roots, const char *name, span context, const secret *key, buf *out,
                 error *err);
status root_unwrap(const root_set *roots, const char *name, span context, span wrapped,
                   secret **key, error *err);

/* ROOT_ALIVE for any root that opens wrapped; ROOT_UNKNOWN for one that is not in the set. */
status root_inspect(const root_set *roots, const char *name, span context, span wrapped,
                    root_fate *fate, error *err);
