#include "lib/object.h"

#include "base/clock.h"
#include "base/tenant.h"
#include "kms/native/format.h"

struct object_flow {
    keyturn_client *client;
    stream_direction direction;
    void *coder;
    recoding job;
    data_key key; /* owns only its tenant */

    buf head; /* what is being opened, until there is enough of it to begin */
    bool has_begun;

    int64_t until_us;
    bool is_fresh; /* the key was lent a moment ago, which is all that key_cache = 0 allows */

    sink out;
    bool is_output_fault;
};

uint64_t object_sealed_size(uint64_t plain_size)
{
    return NATIVE_FORMAT.sealed_size(&NATIVE_FORMAT, &(recoding){0}, plain_size);
}

uint64_t object_plain_size(uint64_t sealed_size)
{
    return NATIVE_FORMAT.plain_size(&NATIVE_FORMAT, &(recoding){.item.size = sealed_size});
}

status object_key_id(span head, key_id *id, error *err)
{
    key_claim claim = {0};
    if (head.size == 0) {
        return FAIL(err, ST_CORRUPT, "the object is empty");
    }
    if (NATIVE_FORMAT.identify(&NATIVE_FORMAT, &(item_view){.head = head}, &claim) != HEAD_SEALED) {
        return FAIL(err, ST_CORRUPT, "the object %s", claim.problem);
    }
    *id = claim.id;
    return ST_OK;
}

static status check_caller(const keyturn_client *client, const char *tenant, error *err)
{
    PASS(key_client_check(client, err));
    if (tenant == NULL) {
        return FAIL(err, ST_USAGE, "the tenant is NULL");
    }
    return tenant_check(tenant, err);
}

status object_renew(keyturn_client *client, const char *tenant, span head, error *err)
{
    key_id id;
    PASS(check_caller(client, tenant, err));
    PASS(object_key_id(head, &id, err));
    return key_client_renew(client, &(key_ask){.tenant = tenant, .id = &id}, err);
}

static object_flow *flow_new(keyturn_client *client, const char *tenant, stream_direction direction)
{
    object_flow *flow = memory_new(1, sizeof *flow);
    flow->client = client;
    flow->direction = direction;
    flow->coder = NATIVE_FORMAT.stream_new(&NATIVE_FORMAT);
    flow->key.tenant = string_copy(tenant);
    flow->job = (recoding){.item.tenant = flow->key.tenant, .from = &flow->key, .to = &flow->key};
    return flow;
}

void object_flow_free(object_flow *flow)
{
    NATIVE_FORMAT.stream_free(flow->coder);
    free(flow->key.tenant);
    buf_clear(&flow->head);
    free(flow);
}

void object_pause(object_flow *flow)
{
    flow->is_fresh = false;
}

static status give_out(void *self, span bytes, bool last, error *err)
{
    object_flow *flow = self;
    flow->is_output_fault = true;
    if (!flow->is_fresh && clock_steady_us() >= flow->until_us) {
        const key_ask same = {.tenant = flow->key.tenant, .id = &flow->key.id};
        SCOPED(key_loan) loan = {0};
        TRY(key_client_borrow(flow->client, &same, &loan, err), err, "renew the object's key");
        flow->until_us = loan.until_us;
    }
    object_pause(flow);
    PASS(flow->out.write(flow->out.self, bytes, last, err));
    flow->is_output_fault = false;
    return ST_OK;
}

static status feed_coder(object_flow *flow, span bytes, bool last, error *err)
{
    const status result = NATIVE_FORMAT.feed(flow->coder, bytes, last, (sink){give_out, flow}, err);
    if (result == ST_CORRUPT && !flow->is_output_fault) {
        const error cause = *err;
        error_set(err, "the object %s", cause.message);
    }
    return result;
}

/* The format derives the object's key in the feed that completes the headers, and gives out none.
 */
static status begin(object_flow *flow, const key_ask *ask, error *err)
{
    SCOPED(key_loan) loan = {0};
    PASS(key_client_borrow(flow->client, ask, &loan, err));
    PASS(data_key_check_use(loan.key, GRANT_ENCRYPT, err));
    flow->key.id = loan.key->id;
    flow->until_us = loan.until_us;
    flow->is_fresh = true;
    flow->has_begun = true;

    flow->key.material = loan.key->material;
    status result = NATIVE_FORMAT.start(flow->coder, flow->direction, &flow->job, err);
    if (result == ST_OK) {
        result = feed_coder(flow, buf_span(&flow->head), false, err);
    }
    flow->key.material = NULL;
    return result;
}

status object_start_sealing(keyturn_client *client, const char *tenant, const char *key_name,
                            object_flow **flow, error *err)
{
    const key_ask active = {.tenant = tenant, .name = key_name != NULL ? key_name : "default"};
    PASS(check_caller(client, tenant, err));
    PASS(name_check("key name", active.name, err));

    AUTO(object_flow) made = flow_new(client, tenant, STREAM_SEAL);
    PASS(begin(made, &active, err));
    *flow = TAKE(made);
    return ST_OK;
}

status object_start_opening(keyturn_client *client, const char *tenant, object_flow **flow,
                            error *err)
{
    PASS(check_caller(client, tenant, err));
    *flow = flow_new(client, tenant, STREAM_OPEN);
    return ST_OK;
}

/* Begins once it has as many bytes as the smallest object, which is more than the headers. */
static status take_head(object_flow *flow, span *bytes, bool last, error *err)
{
    const size_t wanted = (size_t)object_sealed_size(0);
    buf_append(&flow->head, span_take(bytes, wanted - flow->head.size));
    if (flow->head.size < wanted && !last) {
        return ST_OK;
    }
    key_id id;
    PASS(object_key_id(buf_span(&flow->head), &id, err));
    if (flow->head.size < wanted) {
        return FAIL(err, ST_CORRUPT, "the object is cut short, at %zu bytes", flow->head.size);
    }
    return begin(flow, &(key_ask){.tenant = flow->key.tenant, .id = &id}, err);
}

status object_feed(object_flow *flow, span bytes, bool last, sink out, error *err)
{
    PASS(key_client_check(flow->client, err));
    flow->out = out;
    if (!flow->has_begun) {
        PASS(take_head(flow, &bytes, last, err));
    }
    return flow->has_begun ? feed_coder(flow, bytes, last, err) : ST_OK;
}
