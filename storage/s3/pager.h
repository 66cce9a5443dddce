/* Walks one of S3's three listings, entry by entry, across as many pages as it takes. */
#pragma once

#include "storage/s3/reply.h"

typedef enum {
    S3_OBJECTS,
    S3_VERSIONS, /* with delete markers */
    S3_UPLOADS,
} s3_listing;

/* Set the first group and leave the rest zero. */
typedef struct {
    s3_caller *caller;
    s3_listing listing;
    const char *prefix;
    const char *after; /* a key; may be NULL */
    size_t page_size;
    bool tidies;       /* as in a request */
    bool from_start;   /* does not tell the store of after, but passes over the keys up to it */
    bool only_folders; /* of S3_OBJECTS: the entries are the folders directly under prefix */

    s3_reply page;
    const xml_node *entry; /* such as <Contents>; NULL at the end */
    buf key;               /* the entry's, decoded */

    buf greatest_key;
    char *key_marker; /* or the continuation token */
    char *id_marker;
    bool is_encoded; /* the page says that its keys are */
    bool started;
} s3_pager;

void s3_pager_clear(s3_pager *pager);

/* Moves to the next entry. A store that has no versions lists its objects; no uploads, nothing. */
status s3_pager_next(s3_pager *pager, error *err);

/* Whether the current entry is a delete marker. */
bool s3_pager_at_marker(const s3_pager *pager);

/* Lists one key to see whether it exists. */
status s3_is_listed(s3_caller *caller, const char *key, bool *listed, error *err);

/* The same for one version of a key. */
status s3_is_version_listed(s3_caller *caller, const char *key, const char *version, bool *listed,
                            error *err);
