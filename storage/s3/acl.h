/* An object's access control list, in the form in which a PUT takes it. */
#pragma once

#include "storage/s3/request.h"

/* Start from {0}. */
typedef struct {
    char *owner;
    http_fields grants; /* x-amz-grant- headers, sorted */
} s3_acl;

void s3_acl_clear(s3_acl *acl);

/* Leaves acl empty if the store has no ACLs. version may be NULL. */
status s3_acl_fetch(s3_caller *caller, const char *key, const char *version, s3_acl *acl,
                    error *err);

/* Whether asking twice for its ACL gets a bare 500 twice, as moto gives where there is none. */
bool s3_acl_breaks(const s3_caller *caller, const char *key, const char *version);

bool s3_acl_grants_equal(const s3_acl *a, const s3_acl *b);
