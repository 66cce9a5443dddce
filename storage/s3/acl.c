#include "storage/s3/acl.h"

#include <string.h>

static const char *const PERMISSIONS[][2] = {
    {"FULL_CONTROL", "x-amz-grant-full-control"}, {"READ", "x-amz-grant-read"},
    {"READ_ACP", "x-amz-grant-read-acp"},         {"WRITE", "x-amz-grant-write"},
    {"WRITE_ACP", "x-amz-grant-write-acp"},
};

static const char *const GRANTEES[][2] = {
    {"ID", "id"},
    {"URI", "uri"},
    {"EmailAddress", "emailAddress"},
};

void s3_acl_clear(s3_acl *acl)
{
    free(TAKE(acl->owner));
    http_fields_clear(&acl->grants);
}

/* A store that only pretends to have ACLs names nobody. */
static char *describe_grantee(const xml_node *grantee)
{
    for (size_t i = 0; i < COUNT_OF(GRANTEES); i++) {
        const char *name = xml_get(grantee, GRANTEES[i][0]);
        if (name != NULL && name[0] != '\0') {
            return string_format("%s=\"%s\"", GRANTEES[i][1], name);
        }
    }
    return string_copy("id=\"\"");
}

static status add_grant(const xml_node *grant, http_fields *grants, error *err)
{
    const char *permission = xml_get(grant, "Permission");
    for (size_t i = 0; i < COUNT_OF(PERMISSIONS); i++) {
        if (text_equal(permission, PERMISSIONS[i][0])) {
            AUTO(char) grantee = describe_grantee(xml_child(grant, "Grantee"));
            http_fields_join(grants, PERMISSIONS[i][1], grantee);
            return ST_OK;
        }
    }
    return FAIL(err, ST_FAILED, "it grants an unknown permission");
}

static status ask(s3_caller *caller, const char *key, const char *version, s3_reply *reply,
                  error *err)
{
    const s3_request request = {
        .method = "GET",
        .key = key,
        .query = S3_QUERY("acl", "", "versionId", version),
        .expects = "AccessControlList",
    };
    return s3_send(caller, &request, reply, err);
}

bool s3_acl_breaks(const s3_caller *caller, const char *key, const char *version)
{
    s3_caller once = {.store = caller->store, .loop = caller->loop, .gave_up = true};
    SCOPED(s3_reply) reply = {0};
    error ignored = {0};
    for (int i = 0; i < 2; i++) {
        if (ask(&once, key, version, &reply, &ignored) != ST_RETRY || reply.http.code != 500 ||
            s3_fault(&reply)[0] != '\0') {
            return false;
        }
    }
    return true;
}

status s3_acl_fetch(s3_caller *caller, const char *key, const char *version, s3_acl *acl,
                    error *err)
{
    SCOPED(s3_reply) reply = {0};
    const status result = ask(caller, key, version, &reply, err);
    if (s3_is_unsupported(&reply)) {
        return ST_OK;
    }
    PASS(result);

    const char *owner = xml_get(xml_child(reply.xml, "Owner"), "ID");
    acl->owner = string_copy(owner != NULL ? owner : "");
    const xml_node *grant = xml_child(xml_child(reply.xml, "AccessControlList"), "Grant");
    for (; grant != NULL; grant = xml_next(grant, "Grant")) {
        PASS(add_grant(grant, &acl->grants, err));
    }
    http_fields_sort(&acl->grants);
    return ST_OK;
}

bool s3_acl_grants_equal(const s3_acl *a, const s3_acl *b)
{
    for (size_t i = 0; i < a->grants.count; i++) {
        const http_field *grant = &a->grants.at[i];
        if (!text_equal(grant->value, http_fields_get(&b->grants, grant->name))) {
            return false;
        }
    }
    return a->grants.count == b->grants.count;
}
