/* New buckets on the test servers, with boto3 as the application. */
#pragma once

#include "tests/storage/contract_site.h"
#include "tests/support/proxy.h"

#define MIB ((size_t)1 << 20)

/* A site's app. */
typedef struct {
    const char *endpoint;
    char *name;
} s3_bucket;

extern const contract_fixture S3_ON_CEPH;
extern const contract_fixture S3_ON_CEPH_VERSIONED;
extern const contract_fixture S3_ON_CEPH_LOCKED;
extern const contract_fixture S3_ON_MOTO;
extern const contract_fixture S3_ON_MOTO_VERSIONED;
extern const contract_fixture S3_ON_MOTO_LOCKED;

/* Calls a method of boto3's client for the site's bucket, with arguments as for script_json. */
NEVER_NULL PRINTF_LIKE(3) json_t *s3_call(const site *at, const char *method, const char *format,
                                          ...);

/* As s3_call, checking that it succeeds and dropping the result. */
PRINTF_LIKE(3) void s3_must(const site *at, const char *method, const char *format, ...);

/* The length of a list in a listing of the whole bucket, such as "Versions" or "Uploads". */
size_t s3_count(const site *at, const char *method, const char *list);

/* Puts acme's item of that name, and appends its content, which depends only on its size. */
void s3_put_sized(const site *at, const char *name, size_t size, buf *content);

/* Changes a setting and opens the source anew, which also makes it forget its probe. */
void s3_reopen(site *at, const char *key, const char *value);

/* Starts a proxy to the site's server, and has the source go through it. */
proxy s3_interpose(site *at);

/* Lists and visits all of acme's items with that plan. */
status s3_sweep(const site *at, plan_action action, bool offline, item_list *items);

/* Checks that the item failed, and that its problem holds part. */
bool s3_failed_with(const item_list *items, const char *name, const char *part);
