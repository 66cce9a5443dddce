#include "lib/client.h"

#include <unistd.h>

#include "lib/key_service.h"

enum {
    CACHE_CAPACITY = 20000,

    /* The last of so many parts of a grant is not used, but left for storing what was sealed. */
    GRANT_PARTS = 4,
};

struct keyturn_client {
    pid_t owner;
    key_service *service;
    key_cache *cache;
};

static status fetch(void *service, const key_ask *ask, data_key **key, int64_t *keep_us, error *err)
{
    PASS(key_service_ask(service, ask, key, keep_us, err));
    *keep_us -= *keep_us / GRANT_PARTS;
    return ST_OK;
}

status key_client_new(const keyturn_options *options, keyturn_client **client, error *err)
{
    AUTO(key_service) service = NULL;
    PASS(key_service_new(options, &service, err));

    const key_cache_options plan = {.fetch = fetch, .self = service, .capacity = CACHE_CAPACITY};
    key_cache *cache = NULL;
    PASS(key_cache_new(&plan, &cache, err));

    *client = memory_new(1, sizeof **client);
    **client = (keyturn_client){getpid(), TAKE(service), cache};
    return ST_OK;
}

void key_client_free(keyturn_client *client)
{
    if (client->owner == getpid()) {
        key_service_stop(client->service);
        key_cache_free(client->cache);
        key_service_free(client->service);
    } else {
        /* The cache's threads are not in this process, and one may have held its lock. */
        key_service_abandon(client->service);
    }
    free(client);
}

/* Beyond locks and connections: two processes that went on with one stream would repeat a nonce. */
status key_client_check(const keyturn_client *client, error *err)
{
    if (client == NULL) {
        return FAIL(err, ST_USAGE, "the client is NULL");
    }
    if (client->owner != getpid()) {
        return FAIL_HINT(err, ST_USAGE, "make a new client after fork()",
                         "the client belongs to another process");
    }
    return ST_OK;
}

status key_client_borrow(keyturn_client *client, const key_ask *ask, key_loan *loan, error *err)
{
    return key_cache_borrow(client->cache, ask, loan, err);
}

status key_client_renew(keyturn_client *client, const key_ask *ask, error *err)
{
    AUTO(data_key) key = NULL;
    int64_t keep_us = 0;
    return key_service_ask(client->service, ask, &key, &keep_us, err);
}
