/*
 * The Transit engine of Vault or OpenBao. Thread-safe; each thread brings a loop of its own.
 *
 * An outage, a sealed server and throttling are ST_RETRY. A denial and a wrong address, namespace
 * or mount are ST_USAGE. ST_NOT_FOUND means that the engine itself says it has no such key. Names
 * of keys must be safe in a URL.
 */
#pragma once

#include "kms/root_remote.h"

#define TRANSIT_SETTINGS                                                                           \
    "address", "namespace", "mount", "token", "token_file", "kubernetes_role", "kubernetes_mount", \
        "kubernetes_token_file", REMOTE_SETTINGS

typedef struct transit transit;

/* Touches nothing yet. The section must outlive it. */
status transit_open(const settings *section, transit **out, error *err);
void transit_free(transit *engine);
DEFINE_AUTO(transit, transit_free)

/* As configured. The text lasts as long as the engine. */
typedef struct {
    const char *address;
    const char *namespace;
    const char *mount;
} transit_place;

transit_place transit_where(const transit *engine);

/* Keeps the token renewed from now on, instead of from its first use. Waits for nothing. */
void transit_wake(transit *engine);

NEVER_NULL http_loop *transit_borrow_loop(const transit *engine);

/* Appends the mount's UUID, which tells it from any other that ever had the same path. */
status transit_identify(transit *engine, http_loop *loop, buf *id, error *err);

/* key.c */

typedef struct {
    int64_t latest_version;
    int64_t first_usable_version;
    int64_t first_kept_version;
    bool authenticates; /* its cipher is an AEAD */
    bool is_derived;
    bool may_have_copies; /* it was imported, or can be exported */
    json_t *created;      /* seconds since 1970, by usable version */
} transit_key;

void transit_key_clear(transit_key *key);

/* When a version was made; 0 if it is not listed. */
int64_t transit_key_created(const transit_key *key, int64_t version);

status transit_key_read(transit *engine, http_loop *loop, const char *name, transit_key *key,
                        error *err);

/* Makes a derived AES-256-GCM key, unless there is a key of that name. */
status transit_key_create(transit *engine, http_loop *loop, const char *name, error *err);

status transit_key_rotate(transit *engine, http_loop *loop, const char *name, error *err);

/* These two can be repeated, and have seen the result when they return. */
status transit_key_trim(transit *engine, http_loop *loop, const char *name, int64_t first_kept,
                        error *err);
status transit_key_delete(transit *engine, http_loop *loop, const char *name, error *err);

/* batch.c */

typedef enum {
    TRANSIT_ENCRYPT, /* never creates a missing key, whatever the token may do */
    TRANSIT_DECRYPT,
    TRANSIT_REWRAP,
} transit_verb;

typedef enum {
    TRANSIT_DONE,
    TRANSIT_INVALID, /* not this key's, not this context's, or damaged */
    TRANSIT_TOO_OLD, /* its version is below the key's minimum */
} transit_outcome;

/* A ciphertext is Transit's own text, such as vault:v1:… */
typedef struct {
    span context;
    span input;
    buf output; /* the caller's to clear */
    transit_outcome outcome;
} transit_item;

typedef struct {
    transit_verb verb;
    const char *key;
    int64_t version; /* to encrypt or rewrap with */
    transit_item *items;
    size_t count;
} transit_batch;

/* Gives every item its outcome, in few requests. Encrypting has no outcome but TRANSIT_DONE. */
status transit_run(transit *engine, http_loop *loop, const transit_batch *batch, error *err);

/* The version of the key that a ciphertext names; 0 if it is no ciphertext. */
int64_t transit_version_of(span ciphertext);
