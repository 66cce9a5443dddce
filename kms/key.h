/* Records of keys, as a keyring reports them. Times are by the keyring's clock; 0 is "never". */
#pragma once

#include "base/secret.h"
#include "base/text.h"

enum {
    KEY_ID_SIZE = 16
};

typedef struct {
    uint8_t bytes[KEY_ID_SIZE];
} key_id;

/* As hex, and back from hex in either case. */
label key_id_format(const key_id *id);
bool key_id_parse(const char *text, key_id *id);

static inline span key_id_span(const key_id *id)
{
    return span_of(id->bytes, sizeof id->bytes);
}

typedef enum {
    LEVEL_INTERMEDIATE,
    LEVEL_KEK,
    LEVEL_DEK,
} key_level;

typedef enum {
    KEY_ACTIVE,
    KEY_SUPERSEDED,
    KEY_RETIRED,
    KEY_DESTROYED,
} key_state;

const char *key_state_name(key_state state);
key_state key_state_from_name(const char *name);

/* What a named key is for. All its versions share it, and it never changes. */
typedef enum {
    PURPOSE_ENCRYPT,
    PURPOSE_SIGN,   /* it only hands out data keys */
    PURPOSE_SECRET, /* it only seals named secrets, and is never handed out */
} key_purpose;

const char *key_purpose_name(key_purpose purpose);

/* ST_USAGE, naming the choices, for any other text. */
status key_purpose_parse(const char *text, key_purpose *purpose, error *err);

/* What the receiver of a key will do with it. Nothing lets out a key of the purpose secret. */
typedef enum {
    GRANT_DATA_KEY, /* hand it out, or wrap data keys with it: encrypt or sign */
    GRANT_ENCRYPT,  /* seal or open data: only encrypt */
} grant_use;

/* Whether there is ciphertext under a key that no scan can see. */
typedef enum {
    COPIES_NONE,
    COPIES_OUTSIDE,   /* so retire keeps it */
    COPIES_REWRITTEN, /* the operator has said so, and no client has used it since */
} copies_state;

typedef struct {
    char *tenant;
    char *name;
    key_id id;
    int64_t version;
    key_state state;
    key_purpose purpose;
    int64_t max_age_us; /* its name's own rotation age, or 0 */
    copies_state copies;

    /* Its id as another application writes it beside its items, or NULL if that writes none. */
    char *alias;

    /* It is a KEK, which only a query with_parents finds, and which wraps this many DEKs. */
    bool is_parent;
    int64_t child_count;

    /* It or its tenant is shredded or about to be, and it must not be used. */
    bool erased;

    int64_t created_us;
    int64_t superseded_us;
    int64_t retired_us;
    int64_t cutoff_us; /* until when someone may hold it */

    /* Set only if it was asked for, and the key is neither erased, destroyed nor damaged. */
    secret *material;
    bool kek_is_gone; /* why it has none: the service that held its KEK says so */
    char *problem;    /* or any other reason, to follow "key X, which "; may be NULL */
} data_key;

void data_key_free(data_key *key);
DEFINE_AUTO(data_key, data_key_free)

/* The alias, or else the id as hex: for key-id columns, metadata and people. The caller frees it.
 */
NEVER_NULL char *data_key_id_text(const data_key *key);

/* "key 3f9a1c… (acme/default, version 1)", for the caller to free. */
NEVER_NULL char *data_key_title(const data_key *key);

/* Fails if it came without its material, saying what "needs" it and why it has none. */
status data_key_require_material(const data_key *key, error *err);

/* ST_REFUSED, saying why, unless its purpose allows that use. */
status data_key_check_use(const data_key *key, grant_use use, error *err);

/* Owns its keys. Start from {0}. */
typedef struct {
    data_key **at;
    size_t count;
    size_t capacity;
} key_list;

void key_list_clear(key_list *list);

/* Takes the key. */
void key_list_add(key_list *list, data_key *key);

/* Borrows its keys. Start from {0}. */
typedef struct {
    const data_key **at;
    size_t count;
    size_t capacity;
} key_refs;

void key_refs_clear(key_refs *list);
void key_refs_add(key_refs *list, const data_key *key);

/* A KEK or an intermediate key. */
typedef struct {
    char *owner; /* a KEK's tenant; an intermediate key's root */
    int64_t version;
    key_state state;
    int64_t created_us;
    int64_t destroyed_us;
    int64_t child_count; /* how many keys it still wraps */
} parent_key;

typedef struct {
    parent_key *at;
    size_t count;
    size_t capacity;
} parent_list;

void parent_list_clear(parent_list *list);

/* Takes the key's owner. */
void parent_list_add(parent_list *list, parent_key key);
