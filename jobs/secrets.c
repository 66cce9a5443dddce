/*
 * The object format binds a tenant but no name. So what is sealed is the name, a NUL and the value:
 * any rotation carries that along, and a secret that is moved to another row does not pass.
 */
#include "jobs/secrets.h"

#include <inttypes.h>
#include <string.h>

#include "base/tenant.h"
#include "jobs/erasure/journal.h"
#include "jobs/named_keys.h"
#include "kms/recoder.h"
#include "kms/secret_store.h"

enum {
    /* Each failed try means that another put, or a rotation, has succeeded. */
    TRIES_AT_MOST = 20
};

static status check_call(const workspace *space, const secret_call *call, bool has_name, error *err)
{
    PASS(named_require_native(space, "named secrets", err));
    PASS(tenant_check(call->tenant, err));
    PASS(has_name ? name_check("secret name", call->name, err) : ST_OK);
    return call->key_name != NULL ? name_check("key name", call->key_name, err) : ST_OK;
}

static status require_tenant(const workspace *space, const char *tenant, error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    return keyring_require_tenants(space->ring, &one, TENANTS_USABLE, err);
}

static status permit(const secret_call *call, const char *key_name, error *err)
{
    return call->permit != NULL ? call->permit(call->self, key_name, err) : ST_OK;
}

static bool is_in_sight(const secret_call *call, const stored_secret *record)
{
    return record->version > 0 &&
           (call->key_name == NULL || text_equal(call->key_name, record->key_name));
}

static status refuse_absent(const secret_call *call, error *err)
{
    return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn secret list TENANT` lists them",
                     "the tenant \"%s\" has no secret \"%s\"%s", call->tenant, call->name,
                     call->key_name != NULL ? " under that key" : "");
}

static status check_version(const secret_call *call, const stored_secret *record, error *err)
{
    if (!call->checks_version || call->version == record->version) {
        return ST_OK;
    }
    if (record->version == 0) {
        return FAIL_HINT(err, ST_CONFLICT, "version 0 stands for a secret that does not exist",
                         "the secret %s/%s does not exist, so it is not at version %" PRId64,
                         call->tenant, call->name, call->version);
    }
    return FAIL_HINT(err, ST_CONFLICT, "read it again",
                     "the secret %s/%s is at version %" PRId64 ", not %" PRId64, call->tenant,
                     call->name, record->version, call->version);
}

static json_t *describe(const workspace *space, const char *tenant, const stored_secret *record)
{
    const format *layout = space->layout;
    const uint64_t plain =
        layout->plain_size(layout, &(recoding){.item.size = record->sealed_size});
    const uint64_t size = plain - MIN_OF(plain, strlen(record->name) + 1);
    const char *state = record->is_erased ? "erased" : record->key_name != NULL ? "ok" : "damaged";
    return json_pack("{s:s, s:o, s:o, s:s, s:I, s:I, s:s, s:o}", "tenant", tenant, "name",
                     json_text(record->name), "key", json_text(record->key_name), "key_id",
                     key_id_format(&record->key).text, "version", (json_int_t)record->version,
                     "size", (json_int_t)size, "state", state, "updated_at",
                     json_time(record->updated_us));
}

/* Leaves key NULL if there is none. */
static status load_key(const workspace *space, const char *tenant, key_query query, data_key **key,
                       error *err)
{
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    names_add(&one, tenant);
    query.tenants = &one;
    query.with_material = true;
    PASS(space->ring->keys(space->ring, &query, &found, err));
    *key = found.count > 0 ? TAKE(found.at[0]) : NULL;
    return ST_OK;
}

static status recode(const workspace *space, recoding job, span in, buf *out, error *err)
{
    AUTO(recoder) coder = recoder_new(space->layout);
    forecast ignored;
    job.item.size = in.size;
    PASS(recoder_start(coder, &job, &ignored, err));
    return recoder_feed(coder, in, true, sink_to_buf(out), err);
}

static status open_record(const workspace *space, const char *tenant, const stored_secret *record,
                          buf *value, error *err)
{
    AUTO(data_key) key = NULL;
    PASS(load_key(space, tenant, (key_query){.id = &record->key}, &key, err));
    if (key == NULL || key->purpose != PURPOSE_SECRET) {
        return FAIL(err, ST_CORRUPT, "is under none of the tenant's keys for secrets");
    }
    PASS(data_key_require_material(key, err));
    PASS(key->state == KEY_RETIRED ? space->ring->revive(space->ring, key, err) : ST_OK);

    SCOPED(buf) plain = {0};
    PASS(recode(space, (recoding){.from = key}, buf_span(&record->sealed), &plain, err));
    span rest = buf_span(&plain);
    const span name = span_of(record->name, strlen(record->name) + 1);
    if (!span_equal(span_take(&rest, name.size), name)) {
        return FAIL(err, ST_CORRUPT, "was sealed for another name");
    }
    buf_append(value, rest);
    return ST_OK;
}

static status find_permitted(const workspace *space, const secret_call *call, stored_secret *record,
                             error *err)
{
    PASS(secret_store_find(space->keeper, call->tenant, call->name, record, err));
    if (!is_in_sight(call, record)) {
        PASS(require_tenant(space, call->tenant, err));
        return refuse_absent(call, err);
    }
    return permit(call, record->key_name, err);
}

status secrets_get(const workspace *space, const secret_call *call, buf *value, json_t **about,
                   error *err)
{
    SCOPED(stored_secret) record = {0};
    PASS(check_call(space, call, true, err));

    /* Between reading the secret and its key, a rotation and a retire may both have ended. */
    status result = ST_NOT_FOUND;
    for (int reads = 0; reads < 2 && result == ST_NOT_FOUND; reads++) {
        PASS(find_permitted(space, call, &record, err));
        result = open_record(space, call->tenant, &record, value, err);
    }
    TRY(result, err, "the secret %s/%s", call->tenant, call->name);
    *about = describe(space, call->tenant, &record);
    return ST_OK;
}

typedef struct {
    const secret_call *call;
    const data_key *key;
    bool is_stale; /* the secret has moved to another key since this one was chosen */
} putting;

static const char *key_name_for(const secret_call *call, const stored_secret *before)
{
    if (call->key_name != NULL) {
        return call->key_name;
    }
    return before->key_name != NULL ? before->key_name : SECRETS_DEFAULT_KEY;
}

static status check_put(const secret_call *call, const stored_secret *before, error *err)
{
    PASS(before->version > 0 ? permit(call, before->key_name, err) : ST_OK);
    PASS(permit(call, key_name_for(call, before), err));
    return check_version(call, before, err);
}

static status judge_put(void *self, const stored_secret *before, error *err)
{
    putting *state = self;
    PASS(check_put(state->call, before, err));
    state->is_stale = !text_equal(key_name_for(state->call, before), state->key->name);
    return state->is_stale ? FAIL(err, ST_RETRY, "the secret has moved to another key") : ST_OK;
}

/* Providing a key also says why one that exists will not do. */
static status find_sealer(const workspace *space, const secret_call *call, const char *name,
                          data_key **key, error *err)
{
    const char *tenant = call->tenant;
    const key_query active = {.name = name, .only_active = true};
    PASS(load_key(space, tenant, active, key, err));
    if (*key != NULL && !(*key)->erased && (*key)->purpose == PURPOSE_SECRET) {
        return ST_OK;
    }
    if (*key != NULL) {
        data_key_free(TAKE(*key));
    }
    AUTO(json_t) ignored = NULL;
    bool is_new = false;
    const bool may_create = call->creates_key || text_equal(name, SECRETS_DEFAULT_KEY);
    const named_key_order order = {tenant, name, PURPOSE_SECRET, .must_exist = !may_create};
    PASS(named_key_provide(space, &order, &ignored, &is_new, err));
    return load_key(space, tenant, active, key, err);
}

/* Leaves record empty if it must be tried again. */
static status try_put(const workspace *space, const secret_call *call, span plain,
                      stored_secret *record, error *err)
{
    SCOPED(stored_secret) before = {0};
    AUTO(data_key) key = NULL;
    PASS(secret_store_find(space->keeper, call->tenant, call->name, &before, err));
    PASS(check_put(call, &before, err));
    PASS(find_sealer(space, call, key_name_for(call, &before), &key, err));
    if (key == NULL) {
        return ST_OK;
    }
    TRY(data_key_require_material(key, err), err, "the secret %s/%s", call->tenant, call->name);

    SCOPED(buf) sealed = {0};
    PASS(recode(space, (recoding){.to = key, .is_new = true}, plain, &sealed, err));
    putting state = {call, key, false};
    const secret_change change = {call->tenant, call->name, buf_span(&sealed), judge_put, &state};
    const status result = secret_store_change(space->keeper, &change, record, err);
    if (state.is_stale) {
        stored_secret_clear(record);
        return ST_OK;
    }
    return result;
}

status secrets_put(const workspace *space, const secret_call *call, span value, json_t **about,
                   error *err)
{
    PASS(check_call(space, call, true, err));
    if (value.size > SECRET_VALUE_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, "keep larger values in a source",
                         "a secret is at most %d bytes", SECRET_VALUE_MAX_SIZE);
    }
    SCOPED(buf) plain = {0};
    buf_append(&plain, span_of(call->name, strlen(call->name) + 1));
    buf_append(&plain, value);

    SCOPED(stored_secret) record = {0};
    for (int tries = 0; tries < TRIES_AT_MOST; tries++) {
        PASS(try_put(space, call, buf_span(&plain), &record, err));
        if (record.version > 0) {
            *about = describe(space, call->tenant, &record);
            return ST_OK;
        }
    }
    return FAIL(err, ST_RETRY, "the secret %s/%s or its key changed on each of %d tries",
                call->tenant, call->name, TRIES_AT_MOST);
}

static status judge_delete(void *self, const stored_secret *before, error *err)
{
    const secret_call *call = self;
    if (!is_in_sight(call, before)) {
        return refuse_absent(call, err);
    }
    PASS(permit(call, before->key_name, err));
    return check_version(call, before, err);
}

status secrets_delete(const workspace *space, const secret_call *call, json_t **about, error *err)
{
    PASS(check_call(space, call, true, err));
    PASS(journal_check(space->book, err));
    PASS(require_tenant(space, call->tenant, err));

    secret_call own = *call;
    SCOPED(stored_secret) record = {0};
    const secret_change change = {call->tenant, call->name, NO_SPAN, judge_delete, &own};
    PASS(secret_store_change(space->keeper, &change, &record, err));
    *about = describe(space, call->tenant, &record);
    return ST_OK;
}

typedef struct {
    const workspace *space;
    const secret_call *call;
    json_t *into;
} listing;

static void add_if_permitted(void *self, const stored_secret *record)
{
    const listing *list = self;
    error ignored = {0};
    if (is_in_sight(list->call, record) &&
        permit(list->call, record->key_name, &ignored) == ST_OK) {
        json_array_append_new(list->into, describe(list->space, list->call->tenant, record));
    }
}

status secrets_list(const workspace *space, const secret_call *call, json_t **list, error *err)
{
    PASS(check_call(space, call, false, err));
    PASS(journal_check(space->book, err));
    PASS(require_tenant(space, call->tenant, err));

    AUTO(json_t) found = json_array();
    PASS(secret_store_list(space->keeper, call->tenant, add_if_permitted,
                           &(listing){space, call, found}, err));
    *list = TAKE(found);
    return ST_OK;
}
