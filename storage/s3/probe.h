/* Finds out with a scratch object what a bucket really does. Stores differ, and so do proxies. */
#pragma once

#include "storage/s3/acl.h"

/* How one way of writing treats If-Match. */
typedef struct {
    const char *flaw; /* static text that continues "it"; NULL if it can compare-and-swap */
    bool unquoted;    /* it takes an ETag only without its quotes */
} s3_condition;

struct s3_features {
    s3_condition put;
    s3_condition completion;

    bool has_tags;
    bool counts_tags; /* a GET says whether an object has any */
    bool hides_locks; /* objects may have a retention or hold that we are not allowed to see */

    bool has_acls;
    bool parts_lack_acl; /* see s3_acl_breaks: an object from a multipart upload may have none */
    s3_acl usual_acl;    /* what our objects get unasked; without an owner if we may not read it */
};

/* Lends the features for the life of the source. The first call to succeed does the probing. */
status s3_probe(const s3_caller *caller, const s3_features **features, error *err);

void s3_features_free(s3_features *features);
DEFINE_AUTO(s3_features, s3_features_free)

/* ST_REFUSED if a PUT cannot compare-and-swap, unless offline. */
status s3_features_check(const s3_features *features, bool offline, error *err);

/* A new value for If-Match; NULL if that way of writing has a flaw, and so must go without. */
char *s3_condition_for(const s3_condition *condition, const char *etag);
