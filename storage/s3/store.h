/* What all threads share of one S3 source, and what one line of work in it carries along. */
#pragma once

#include <pthread.h>

#include "base/aws/identity.h"
#include "base/http/loop.h"
#include "storage/s3/config.h"
#include "storage/s3/gate.h"

typedef struct s3_features s3_features;

typedef struct {
    s3_config config;
    http_pool *pool;
    aws_identity *identity;
    s3_gate gate;

    /* Set once by whoever holds is_probing; see probe.h. */
    s3_features *_Atomic features;
    _Atomic bool is_probing;

    /* See list_probe.h. */
    pthread_mutex_t listing_lock;
    bool lists_all;
    _Atomic bool lists_versions_from_start;
} s3_store;

/* One call of the source, or one object within it. Leave the rest zero. */
typedef struct {
    s3_store *store;
    http_loop *loop;

    /* Asked just before each try of a commit; a failure stops the loop. May be NULL. */
    status (*proceed)(void *self, error *err);
    void *self;

    /* Its retries have run out: from here on, every request gets one try. */
    bool gave_up;

    /* The last passing fault was the store asking for fewer requests. */
    bool throttled;

    /* How many tries of a commit ended without a clear yes or no, and so may have landed. */
    unsigned unclear_commits;
} s3_caller;
