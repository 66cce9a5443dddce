/* Opens and makes slots, with the roots, passwords and recovery phrases of a config. Thread-safe.
 */
#pragma once

#include "kms/profiles/cloudstic/slot.h"
#include "kms/root.h"

#define CS_LOCKSMITH_SETTINGS "password", "recovery", "argon2_max_memory", "argon2_max_time"

typedef struct cs_locksmith cs_locksmith;

/* The section and the roots must outlive it. */
status cs_locksmith_new(const settings *section, const root_set *roots, cs_locksmith **out,
                        error *err);
void cs_locksmith_free(cs_locksmith *smith);
DEFINE_AUTO(cs_locksmith, cs_locksmith_free)

/* Wipes what it keeps so as not to run Argon2 or call KMS for each page of items. */
void cs_locksmith_forget(cs_locksmith *smith);

/*
 * Opens a slot with that root or, if that is NULL, with the tenant's password or phrase. *master is
 * left NULL if it does not open; ST_REFUSED and ST_USAGE say why it could not be tried.
 */
status cs_locksmith_try(cs_locksmith *smith, const char *tenant, const json_t *slot,
                        const char *root, secret **master, error *err);

/* As cs_locksmith_try, with all that the config has. *root is lent, and says which one fitted. */
status cs_locksmith_try_all(cs_locksmith *smith, const char *tenant, const json_t *slot,
                            const char **root, secret **master, error *err);

/* A new platform or kms-platform slot, which is seen to open. Its label is the root's by default.
 */
status cs_locksmith_make(cs_locksmith *smith, const char *root, const char *label_text,
                         const secret *master, json_t **slot, error *err);

/* A slot for another master key that opens as model does. Left NULL if model does not open. */
status cs_locksmith_reissue(cs_locksmith *smith, const char *tenant, const json_t *model,
                            const secret *master, json_t **slot, error *err);
