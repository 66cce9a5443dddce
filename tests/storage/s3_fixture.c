#include "tests/storage/s3_fixture.h"

#include <string.h>

#include "base/encoding.h"
#include "base/secret.h"

static script *client;

static void stop_client(void)
{
    script_free(client);
}

static json_t *call(const s3_bucket *bucket, const char *method, json_t *arguments)
{
    json_object_set_new(arguments, "Bucket", json_string(bucket->name));
    return script_ask(client, json_pack("[sso]", bucket->endpoint, method, arguments));
}

static const char *fault_in(const json_t *result)
{
    return json_get_text(json_object_get(result, "Error"), "Code");
}

static void must(const s3_bucket *bucket, const char *method, json_t *arguments)
{
    AUTO(json_t) result = call(bucket, method, arguments);
    check_text(fault_in(result), NULL, method, __FILE__, __LINE__);
}

static s3_bucket *create_bucket(const char *server, const char *arguments, settings *section)
{
    const char *endpoint = test_server(server);
    if (client == NULL) {
        test_isolate_aws();
        client = script_start("s3_client.py", (const char *const[]){NULL});
        CHECK(atexit(stop_client) == 0);
    }
    SCOPED(buf) id = {0};
    CHECK_OK(random_hex(8, &id, ERR));
    s3_bucket *bucket = memory_new(1, sizeof *bucket);
    *bucket = (s3_bucket){endpoint, string_format("test-%s", buf_text(&id))};
    must(bucket, "create_bucket", script_json(arguments));

    site_set(section, "type", "s3");
    site_set(section, "endpoint", endpoint);
    site_set(section, "bucket", bucket->name);
    return bucket;
}

static s3_bucket *with_versions(s3_bucket *bucket)
{
    must(bucket, "put_bucket_versioning",
         script_json("{'VersioningConfiguration': {'Status': 'Enabled'}}"));
    return bucket;
}

static void *create_on_ceph(settings *section)
{
    return create_bucket("KEYTURN_TEST_RGW", "{}", section);
}

static void *create_on_ceph_versioned(settings *section)
{
    return with_versions(create_on_ceph(section));
}

static void *create_on_ceph_locked(settings *section)
{
    return create_bucket("KEYTURN_TEST_RGW", "{'ObjectLockEnabledForBucket': true}", section);
}

static void *create_on_moto(settings *section)
{
    return create_bucket("KEYTURN_TEST_MOTO", "{}", section);
}

static void *create_on_moto_versioned(settings *section)
{
    return with_versions(create_on_moto(section));
}

static void *create_on_moto_locked(settings *section)
{
    return create_bucket("KEYTURN_TEST_MOTO", "{'ObjectLockEnabledForBucket': true}", section);
}

/* The bucket goes with its server. */
static void destroy(void *app)
{
    s3_bucket *bucket = app;
    free(bucket->name);
    free(bucket);
}

static json_t *name_object(const char *tenant, const char *name)
{
    return json_pack("{ss++}", "Key", tenant, "/", name);
}

static void put(void *app, const char *tenant, const char *name, span content)
{
    SCOPED(buf) body = {0};
    base64_encode(content, &body);
    json_t *arguments = name_object(tenant, name);
    json_object_set_new(arguments, "Body", json_string(buf_text(&body)));
    must(app, "put_object", arguments);
}

static bool get(void *app, const char *tenant, const char *name, buf *content)
{
    AUTO(json_t) result = call(app, "get_object", name_object(tenant, name));
    const char *body = json_get_text(result, "Body");
    if (body == NULL) {
        CHECK_TEXT(fault_in(result), "NoSuchKey");
        return false;
    }
    return CHECK(base64_decode(span_of_text(body), content));
}

static void remove_object(void *app, const char *tenant, const char *name)
{
    must(app, "delete_object", name_object(tenant, name));
}

static const char *const ODD_NAMES[] = {
    "a=b",   "a b", "a+b",        "a%b",      "a%20b",     "a?b",   "a#b",  "caf\xc3\xa9", "a//b",
    "a/./b", "a/b", "../other/x", "a&b<c>\"", "tab\there", "a;b,c", "a\\b", "~*'()$@:",    NULL,
};

static const char *const BAD_NAMES[] = {"\xff", NULL};

/* S3 lists no single PUT in progress, and moto dates every unfinished upload to 2010. */
#define FIXTURE(create_function, is_moto)                                                   \
    {                                                                                       \
        .create = (create_function), .destroy = destroy, .put = put, .get = get,            \
        .remove = remove_object, .odd_names = ODD_NAMES, .bad_names = BAD_NAMES,            \
        .large_size = 9 * MIB + 17, .hides_small_writes = true, .hides_replacements = true, \
        .inflates_write_age = (is_moto),                                                    \
    }

const contract_fixture S3_ON_CEPH = FIXTURE(create_on_ceph, false);
const contract_fixture S3_ON_CEPH_VERSIONED = FIXTURE(create_on_ceph_versioned, false);
const contract_fixture S3_ON_CEPH_LOCKED = FIXTURE(create_on_ceph_locked, false);
const contract_fixture S3_ON_MOTO = FIXTURE(create_on_moto, true);
const contract_fixture S3_ON_MOTO_VERSIONED = FIXTURE(create_on_moto_versioned, true);
const contract_fixture S3_ON_MOTO_LOCKED = FIXTURE(create_on_moto_locked, true);

json_t *s3_call(const site *at, const char *method, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) arguments = string_vformat(format, args);
    va_end(args);
    return call(at->app, method, script_json(arguments));
}

void s3_must(const site *at, const char *method, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) arguments = string_vformat(format, args);
    va_end(args);
    must(at->app, method, script_json(arguments));
}

size_t s3_count(const site *at, const char *method, const char *list)
{
    AUTO(json_t) result = s3_call(at, method, "{}");
    CHECK_TEXT(fault_in(result), NULL);
    return json_array_size(json_object_get(result, list));
}

void s3_put_sized(const site *at, const char *name, size_t size, buf *content)
{
    test_bytes(size, size, content);
    put(at->app, "acme", name, buf_span(content));
}

void s3_reopen(site *at, const char *key, const char *value)
{
    source_free(TAKE(at->store));
    site_set(at->section, key, value);
    if (!CHECK_OK(source_open(at->section, &at->store, ERR))) {
        abort();
    }
}

proxy s3_interpose(site *at)
{
    const s3_bucket *bucket = at->app;
    const proxy faults = proxy_start(bucket->endpoint);
    s3_reopen(at, "endpoint", faults.url);
    return faults;
}

status s3_sweep(const site *at, plan_action action, bool offline, item_list *items)
{
    item_list_clear(items);
    PASS(site_list(at, "acme", items));
    test_guest guest = {.action = action};
    visitor callbacks = test_guest_visitor(&guest);
    callbacks.offline = offline;
    const status result = source_visit(at->store, items->at, items->count, &callbacks, ERR);
    CHECK_NUMBER(guest.releases, guest.streams);
    return result;
}

bool s3_failed_with(const item_list *items, const char *name, const char *part)
{
    const item *subject = items_named(items, name);
    const char *problem = subject->outcome == ITEM_FAILED ? subject->problem : "it did not fail";
    return strstr(problem, part) != NULL || CHECK_TEXT(problem, part);
}
