/*
 * Where calls get their keys. It holds each key to the client's grants and to the key's purpose
 * before anything is granted, so a call that is refused marks, revives and prolongs no key.
 */
#pragma once

#include "kms/key_cache.h"
#include "worker/serve/route.h"

typedef struct key_desk key_desk;

/* Thread-safe. loaded must outlive it. */
status key_desk_open(const app *loaded, key_desk **desk, error *err);
void key_desk_free(key_desk *desk);
DEFINE_AUTO(key_desk, key_desk_free)

/* One request's dealings with the desk. Set the first four; clear it afterwards. */
typedef struct {
    key_desk *desk;
    route_call *call;
    grant_use use;
    bool leaves_copies;

    /* So that a batch meets an outage or a missing key once, and not for each item. */
    status setback;
    error *problem;
    char *refused_name; /* NULL if the setback is for every key */
} desk_visit;

void desk_visit_clear(desk_visit *visit);

/* The active key of a name. `default`, and a key that a source names, are created if need be. */
status desk_borrow_active(desk_visit *visit, const char *name, key_loan *loan, error *err);

/* As that, for what is moved from another key: it is never an older version than that one. */
status desk_borrow_successor(desk_visit *visit, const char *name, const data_key *from,
                             key_loan *loan, error *err);

/* The key of an id. If name is not NULL, it must be a version of that key. */
status desk_borrow_by_id(desk_visit *visit, const key_id *id, const char *name, key_loan *loan,
                         error *err);

/*
 * Either of those for the client to keep, so always as a grant of its own, on the audit log.
 * left_us is how much of the grant remains.
 */
status desk_hand_out(desk_visit *visit, const key_id *id, const char *name, data_key **key,
                     int64_t *left_us, error *err);
