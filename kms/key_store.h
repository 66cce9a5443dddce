/*
 * Where another application keeps its keys, and how it wraps them. A store knows nothing of states,
 * cutoffs, request ids, holds or erasures: kms/adopted/ keeps those in the key database.
 *
 * There are two shapes: master > DEK, and master > KEK > DEK. The master key is a root.
 *
 * Every call is thread-safe, and has committed durably when it returns. The application may write
 * at any moment and takes no lock, so each write is a compare-and-swap on what list gave. A fault
 * that may pass is ST_RETRY. A key of a layout or algorithm that is not known is ST_REFUSED, from
 * whichever call meets it.
 */
#pragma once

#include "kms/keyring.h"
#include "kms/root.h"

/* The name of a DEK, in an application that has one line of them for each tenant. */
#define ONLY_KEY_NAME "default"

typedef struct stored_key stored_key;

/* One key as the application keeps it. Owns all that it points to, but for replaces. */
struct stored_key {
    key_level level; /* LEVEL_KEK or LEVEL_DEK */
    char *tenant;
    char *name;      /* NULL for a KEK */
    int64_t version; /* where the application has none: its place in order of age, or 0 */
    char *alias;     /* its id as the application writes it, or NULL */

    /*
     * Text that no rewrap changes, and that tells it from an earlier key of its name and version,
     * such as the time at which its row was made. Not needed with an alias, and may be NULL.
     * keyturn's id for the key is a hash of level, tenant, name, and the alias or else version and
     * this.
     */
    char *origin;

    bool is_current;        /* new data goes under it */
    int64_t created_us;     /* or 0 if the application does not say */
    int64_t parent_version; /* of the KEK that wraps it, if one does */
    int64_t child_count;    /* for a KEK, if asked for: how many DEKs it wraps */
    bool is_rootless;       /* no master key wraps it, so a root's rotation passes over it */

    /* The store's own. wrapped is what a write compares with, and detail anything else it needs. */
    buf wrapped;
    buf detail;

    /* Set by unwrap. lags: another copy of the key is under another wrapper, so rewrap it too. */
    secret *material;
    bool lags;
    bool parent_is_gone; /* why it does not open: the service that held its KEK says so */
    char *problem;       /* or any other reason, to follow "key X, which "; may be NULL */

    buf fresh;       /* set by wrap */
    bool is_written; /* set by insert, replace and remove, unless the comparison failed */

    /*
     * For insert: the current key, which this one is to supersede; and random bytes that are the
     * same each time that the request is resumed, to make an id from.
     */
    const stored_key *replaces;
    key_id token;

    /* The keyring's own. */
    key_id id;
    const char *opened_by; /* a root's name */
};

void stored_key_free(stored_key *key);

/* Owns its keys. Start from {0}. */
typedef struct {
    stored_key **at;
    size_t count;
    size_t capacity;
} stored_list;

void stored_list_clear(stored_list *list);

/* Appends a key, copying the arguments, for the caller to fill in. */
NEVER_NULL stored_key *stored_list_add(stored_list *list, key_level level, const char *tenant,
                                       const char *name);

/* Appends a key from its place in another list, which becomes NULL. */
void stored_list_take(stored_list *list, stored_key **place);

/* Any field but level and tenants may be left zero. */
typedef struct {
    key_level level;
    const names *tenants; /* sorted; any text, so some may be no tenant of this application */

    /* These save work. A store may ignore them, since what it gives is filtered again. */
    const names *key_names;
    const char *alias;
    bool only_current;

    /*
     * For a store with very many keys to a tenant, which says so with `pages`; others get neither.
     * after has tenant, name, version and alias. Fewer than limit means that there are no more.
     */
    const stored_key *after;
    size_t limit;

    bool counts_children;
} store_query;

/* What a key is wrapped by: a root, or a KEK. */
typedef struct {
    const char *root;      /* its name, for root_wrap_bare and messages; or NULL */
    const char *root_id;   /* what parse_master gave, or "" */
    const stored_key *kek; /* or NULL */

    /* The root's or the KEK's bytes. NULL if they stay with a provider. */
    const secret *key;
} wrapper;

typedef struct key_store key_store;

/* The first member of a store's own struct. Slots marked optional may be NULL. */
struct key_store {
    keyring_traits traits;

    bool has_keks;
    bool pages;

    /*
     * KEKs live in a service. They are never given to unwrap, wrap or replace, insert gets them
     * with no material, and no root wraps anything of the application's.
     */
    bool keks_are_remote;

    /* Roots that do not give out their bytes are offered to wrap and unwrap too. */
    bool takes_remote_roots;

    /* A key that no root opens is offered to unwrap once more, with a wrapper that is all NULL. */
    bool opens_without_roots;

    void (*close)(key_store *store);

    /* ST_REFUSED unless the tables or buckets are as expected. Cheap, and writes nothing. */
    status (*check)(key_store *store, error *err);

    /*
     * Appends, in byte order, the tenants that have a key. It heeds all of the query but filter,
     * and leaves out what tenant_check would refuse. It may heed any_name, so that a new master key
     * reaches those tenants too.
     */
    status (*tenants)(key_store *store, const tenant_query *query, names *found, error *err);

    /* Appends keys in a fixed order, each tenant's together. One too damaged to parse is listed. */
    status (*list)(key_store *store, const store_query *query, stored_list *found, error *err);

    /*
     * Sets the material of those keys that this wrapper opens; it is no fault if it opens none.
     * Under a root, the keys may be of many tenants.
     */
    status (*unwrap)(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                     error *err);

    /*
     * Sets fresh from each key's material, and sees that it opens again. For a new key, which has
     * replaces, it also sets the alias. Writes nothing.
     */
    status (*wrap)(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                   error *err);

    /*
     * Stores new keys and makes them current, each only if replaces still is. Their version is one
     * above its. If that takes two writes, a second call with the same token must finish the first
     * one's key and make no other.
     */
    status (*insert)(key_store *store, stored_key *const *keys, size_t count, error *err);

    /*
     * Puts fresh in the place of wrapped, in every copy, where that is unchanged. With
     * rotates_root_at_once, one call has all that the master key wraps, and writes all or none.
     */
    status (*replace)(key_store *store, stored_key *const *keys, size_t count, error *err);

    /*
     * Deletes keys of one level that are unchanged and not current, and KEKs only if they wrap
     * nothing. Optional if it lacks USE_RETIRE.
     */
    status (*remove)(key_store *store, stored_key *const *keys, size_t count, error *err);

    /*
     * Optional. Before erase, fills in what it knows of keks_may_have_copies and had_key_slots,
     * which is then kept even if erase is cut short.
     */
    status (*survey)(key_store *store, const char *tenant, erasure *facts, error *err);

    /*
     * Deletes every key of a tenant, in every copy. With keks_are_remote, it returns ST_OK only
     * once the service is seen to have none.
     */
    status (*erase)(key_store *store, const char *tenant, error *err);

    /*
     * Both in place of erase, where a tenant's name can change or pass to someone else. Aliases
     * must then be unique in the store. holders appends the present names of those who have any of
     * these keys, and "" for one with no name. erase_holders deletes every key of theirs.
     */
    status (*holders)(key_store *store, const names *aliases, names *found, error *err);
    status (*erase_holders)(key_store *store, const names *aliases, error *err);

    /*
     * Optional. Refuses what traits cannot express. It is asked before a request becomes a job and
     * again when the job starts. It may read keys from ring, and writes nothing.
     */
    status (*admit)(key_store *store, keyring *ring, const key_plan *plan, error *err);

    /*
     * Optional, for a store whose replace leaves the old copy beside the new one. retire calls it
     * with keys that the active root opens, to delete their copies under other roots. It adds how
     * many there were to *dropped, and with only_counts does no more than that.
     */
    status (*drop_copies)(key_store *store, const wrapper *active, stored_key *const *keys,
                          size_t count, bool only_counts, size_t *dropped, error *err);

    /* Optional. Wipes whatever keys it has kept in memory. */
    void (*forget)(key_store *store);
};

static inline void key_store_free(key_store *store)
{
    store->close(store);
}
DEFINE_AUTO(key_store, key_store_free)
