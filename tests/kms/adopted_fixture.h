/* An application that keeps master > KEK > DEK in memory, and the adopted keyring over it. */
#pragma once

#include "kms/adopted/keyring.h"
#include "kms/custody.h"

enum {
    TOY_ROOTS = 2 /* "main" and "next" */
};

typedef struct toy toy;

struct toy {
    key_store store;
    stored_list rows; /* a detail is a second wrapped copy */
    int64_t rows_made;

    /* Runs once, just before the next write. May be NULL. */
    void (*interferes)(toy *self);
    bool loses_next_reply; /* ST_RETRY comes back, and only a removal is left undone */

    pg *db;
    settings *sections[TOY_ROOTS];
    root_set *roots;
    keyring *ring;
    custody *keeper;
    names tenants; /* acme and globex, each with a KEK under "main" and the DEKs "a" and "b" */
};

NEVER_NULL toy *toy_new(bool pages, int64_t cache_us);
void toy_free(toy *self);
DEFINE_AUTO(toy, toy_free)

/* The application makes the next version of a KEK under a root, or of a DEK under the current KEK.
 */
void toy_add_kek(toy *self, const char *tenant, const char *root);
void toy_add_dek(toy *self, const char *tenant, const char *name);

/* name is NULL for a KEK. NULL if there is no such row. */
stored_key *toy_row(const toy *self, const char *tenant, const char *name, int64_t version);
