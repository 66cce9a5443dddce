/* What a keyturn_client is: the service, with a cache before it. Thread-safe. */
#pragma once

#include "kms/key_cache.h"
#include "lib/keyturn.h"

status key_client_new(const keyturn_options *options, keyturn_client **client, error *err);
void key_client_free(keyturn_client *client);

/* ST_USAGE for NULL, and in any process but the one that made it. */
status key_client_check(const keyturn_client *client, error *err);

/* Fills an empty loan. It ends early enough to leave time for storing what is sealed with it. */
status key_client_borrow(keyturn_client *client, const key_ask *ask, key_loan *loan, error *err);

/* Has the service grant that key anew, whatever the cache holds. */
status key_client_renew(keyturn_client *client, const key_ask *ask, error *err);
