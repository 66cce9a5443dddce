/*
 * A keyring keeps tenants' keys, and changes them in batches.
 *
 * Every call is thread-safe, has committed durably when it returns, and can be repeated after a
 * crash with the same effect. Lists of tenants are sorted by bytes and hold no repeats.
 */
#pragma once

#include "base/names.h"
#include "kms/key.h"

typedef enum {
    TENANTS_USABLE,  /* not shredded, nor about to be */
    TENANTS_LIVING,  /* their keys still exist */
    TENANTS_ON_FILE, /* tombstones too */

    /* Shredded, but another application has made keys for them since, or restored theirs. */
    TENANTS_RECREATED,
} tenant_filter;

typedef struct {
    tenant_filter filter;
    const names *among; /* or NULL for any */
    const char *from;   /* included; or NULL */
    const char *until;  /* included; or NULL */
    size_t limit;       /* or 0 for all */
    bool any_name;      /* for a key store: also tenants whose names keyturn does not take */
} tenant_query;

/*
 * Any field but tenants may be left zero. Keys come in an order of the keyring's own, which after
 * follows. Under a profile an id is costly to look up, and destroyed keys come last: one of them
 * can have the name and version of a key that the application has made since.
 */
typedef struct {
    const names *tenants;
    const char *name;
    const key_id *id;
    bool only_active;
    const data_key *after;
    size_t limit;
    bool with_material;

    const names *key_names; /* any of these names */
    const char *alias;
    bool with_parents; /* also the KEKs that only retire may remove, before the first page */
} key_query;

typedef struct {
    const char *tenant;
    const key_id *id; /* or NULL for the active key of this name: */
    const char *name;
    int64_t keep_us; /* how long the receiver may keep it */
    bool is_renewal; /* the receiver has it already, so the audit log has the hand-out */

    /* A key whose purpose does not allow it is ST_REFUSED, and is left as it was. */
    grant_use use;

    /*
     * What it seals or opens may be kept outside every source. The key is marked before it is
     * returned, and the mark covers any use within keep_us. Only keyturn's own keys can be marked.
     */
    bool leaves_copies;
} key_grant;

typedef struct {
    key_level level;
    const char *request_id; /* one of these makes one version of each key, however often it comes */
    const names *tenants;   /* for KEKs and DEKs; what is shredded gets none */
    const char *name;       /* for DEKs: the key name; for an intermediate key: the root; or NULL */
} key_order;

typedef struct {
    size_t batch_size;

    /* Hear of each committed batch, and of each key that does not open and is left as it is. */
    status (*moved)(void *self, size_t count, error *err);
    void (*failed)(void *self, const char *tenant, const char *key, const char *problem);
    void *self;
} rewrap_watcher;

/* What a scan of every source found. It counts for a key only if it began after the cutoff. */
typedef struct {
    const key_refs *keys;
    int64_t started_us;
    int64_t retire_after_us;
} unused_proof;

typedef struct {
    bool only_counts;
    size_t copies; /* those removed, or that would be */
    size_t held;   /* those that a legal hold keeps */
} copy_removal;

typedef enum {
    ERASURE_SCHEDULED,
    ERASURE_CANCELLED,
    ERASURE_DESTROYED,
} erasure_state;

typedef struct {
    const char *request_id;
    const char *tenant;
    const char *key_name; /* or NULL for the whole tenant */
    const char *reason;
    const char *actor;
    int64_t due_us;
    bool is_proven; /* it is known to have been carried out, so nothing may stop it now */
} erasure_order;

typedef struct {
    erasure_state state;
    int64_t scheduled_us;
    int64_t due_us;
    int64_t destroyed_us;

    /* Every KEK that the tenant ever had lived outside the database, and is seen to be gone. */
    bool keks_gone_at_provider;

    /* One of them could be exported from there, so no deletion is the end of it. */
    bool keks_may_have_copies;

    /* A password or a recovery phrase opened the keys too, and opens a backup without any root. */
    bool had_key_slots;

    /* The keys were an application's, which may have had master keys before the first root. */
    bool was_adopted;

    /* When a root's rotation last met keys that the tenant had again, or 0. */
    int64_t rewrapped_us;
} erasure;

/* What someone is about to do with keys. */
typedef enum {
    USE_ROTATE_ROOT,
    USE_ROTATE_INTERMEDIATE,
    USE_ROTATE_KEK,
    USE_ROTATE_DEK,
    USE_ENCRYPT,
    USE_VERIFY,
    USE_RETIRE,
    USE_SHRED,
    USE_SWITCH,   /* to the copy that rotate-dek wrote; a profile has it if it has steps for it */
    USE_READ,     /* get and export */
    USE_WRITE,    /* put and import */
    USE_HAND_OUT, /* datakey */
    USE_COUNT,
} key_use;

typedef struct {
    key_use use;
    const names *tenants; /* empty or NULL for all */
    const char *key_name; /* or NULL */
    const char *root;     /* the new one, for USE_ROTATE_ROOT */
    bool is_lazy;         /* no item will be rewritten */
    bool purges;
    bool is_dry;
} key_plan;

/* How one application's keys differ from keyturn's own, for which all of this is zero. */
typedef struct {
    /* Why a use cannot work, to follow "the profile NAME has no rotate-kek: "; NULL if it can. */
    const char *lacks[USE_COUNT];

    /*
     * For a use that needs --offline: the operator's steps in order, ending with NULL. They are
     * numbered and joined into one hint, so together they have about 400 bytes.
     */
    const char *const *offline_steps[USE_COUNT];

    /* It holds one master key at a time, so no key is added unless the active root is that one. */
    bool holds_one_master;

    /* All that the master key wraps must move in one transaction. */
    bool rotates_root_at_once;

    /* It opens every version of a key to read under any of them, so verify opens them all. */
    bool needs_every_version;

    /* Its keys are kept in its sources, where an empty mount point looks like having none. */
    bool keeps_keys_in_sources;

    /* For how long it may go on using a key that it has read. key_cache counts, if longer. */
    int64_t cache_us;

    /* How long after a key is added its readers may still fail on an item under that key. */
    int64_t rewrite_delay_us;

    /* A store leaves these to the keyring. */
    const char *application; /* the profile's name */
    bool root_wraps_deks;    /* there are no KEKs */
} keyring_traits;

typedef struct keyring keyring;

struct keyring {
    void (*close)(keyring *ring);

    /* Checks a root, by default the active one, against what it should open. Writes nothing. */
    status (*check_root)(keyring *ring, const char *root, error *err);

    /* Wipes from memory what is not needed for new work. */
    void (*forget)(keyring *ring);

    /* The clock that all times here are by. */
    status (*now)(keyring *ring, int64_t *now_us, error *err);

    /* These append to their output. parents takes NULL for the tenants of intermediate keys. */
    status (*tenants)(keyring *ring, const tenant_query *query, names *found, error *err);
    status (*keys)(keyring *ring, const key_query *query, key_list *found, error *err);
    status (*parents)(keyring *ring, key_level level, const names *tenants, parent_list *found,
                      error *err);

    /* Creates what is missing of the tenants and of their DEKs of that name, unless erased. */
    status (*provide)(keyring *ring, const names *tenants, const char *name, error *err);

    /* Hands out a key with its material, and moves its cutoff. ST_NOT_FOUND says why not. */
    status (*grant)(keyring *ring, const key_grant *grant, data_key **key, error *err);

    /* Makes new versions active. */
    status (*add)(keyring *ring, const key_order *order, error *err);

    /*
     * Wraps the tenants' KEKs or DEKs with their active parent, where they have another. LEVEL_KEK
     * stands for whatever is under the root; with rotates_root_at_once, tenants is NULL for it.
     */
    status (*rewrap)(keyring *ring, key_level level, const names *tenants,
                     const rewrap_watcher *watcher, error *err);

    /* Destroys superseded KEKs or intermediate keys that wrap nothing. */
    status (*drop_parents)(keyring *ring, key_level level, const names *tenants, error *err);

    /*
     * Retires superseded keys, and destroys those that were retired long enough before the scan and
     * are under no legal hold. It does neither to a key with outside copies.
     */
    status (*retire)(keyring *ring, const unused_proof *proof, error *err);

    /* Makes a retired key superseded again, because an item under it has turned up. */
    status (*revive)(keyring *ring, const data_key *key, error *err);

    /*
     * Moves an erasure towards a state, and says where it stands. A cancelled or destroyed one
     * stays so, even if the cancelling came first; a scheduled one is destroyed only once it is due
     * and under no legal hold.
     * result is set once that is committed, even if a provider then fails.
     */
    status (*erase)(keyring *ring, const erasure_order *order, erasure_state wanted,
                    erasure *result, error *err);

    /* The rest is NULL or zero for keyturn's own keys. */

    /* Refuses what the application could not bear, and any layout that is not known. */
    status (*admit)(keyring *ring, const key_plan *plan, error *err);

    /* Fixes the cutoffs of keys that the application has superseded, which until then move on. */
    status (*notice)(keyring *ring, const names *tenants, error *err);

    /* Removes copies of keys that are under former roots, and adds to the counts. */
    status (*drop_copies)(keyring *ring, const names *tenants, copy_removal *removal, error *err);

    keyring_traits traits;
};

static inline void keyring_free(keyring *ring)
{
    ring->close(ring);
}
DEFINE_AUTO(keyring, keyring_free)

/* ST_USAGE if the profile lacks that use, which people know as what. */
status keyring_require_use(const keyring *ring, key_use use, const char *what, error *err);

/* That, and the keyring's admit. */
status keyring_admit(keyring *ring, const key_plan *plan, const char *what, error *err);

/* ST_NOT_FOUND, naming the first and saying why, unless all the tenants pass the filter. */
status keyring_require_tenants(keyring *ring, const names *tenants, tenant_filter filter,
                               error *err);

/* As grant, for the active key of a name, which is created with its tenant if need be. */
status keyring_grant_active(keyring *ring, const key_grant *grant, data_key **key, error *err);

/* Calls visit with all the keys that a query finds, a page at a time. */
status keyring_each_page(keyring *ring, key_query query,
                         status (*visit)(void *self, const key_list *page, error *err), void *self,
                         error *err);
