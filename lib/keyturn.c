/* The public calls on clients, buffers and sealed objects. */
#include "lib/keyturn.h"

#include <stdint.h>
#include <string.h>

#include "lib/object.h"
#include "lib/outcome.h"

/* The caller's memory for a result. */
typedef struct {
    uint8_t *start;
    size_t capacity;
    size_t size;
} room;

const char *keyturn_version(void)
{
    return KEYTURN_VERSION;
}

static status make_client(const keyturn_options *options, keyturn_client **client, error *err)
{
    if (client == NULL) {
        return FAIL(err, ST_USAGE, "the place for the client is NULL");
    }
    *client = NULL;
    if (options == NULL) {
        return FAIL(err, ST_USAGE, "the options are NULL");
    }
    return key_client_new(options, client, err);
}

keyturn_status keyturn_client_new(const keyturn_options *options, keyturn_client **client,
                                  keyturn_error *err)
{
    error problem = {0};
    return outcome_of(make_client(options, client, &problem), &problem, err);
}

void keyturn_client_free(keyturn_client *client)
{
    if (client != NULL) {
        key_client_free(client);
    }
}

size_t keyturn_sealed_size(size_t plain_size)
{
    return plain_size <= SIZE_MAX / 2 ? (size_t)object_sealed_size(plain_size) : 0;
}

static status check_buffers(span in, const room *out, size_t needed, const size_t *out_size,
                            error *err)
{
    if ((in.data == NULL && in.size > 0) || (out->start == NULL && out->capacity > 0) ||
        out_size == NULL) {
        return FAIL(err, ST_USAGE, "a buffer or out_size is NULL");
    }
    if (out->capacity < needed) {
        return FAIL(err, ST_USAGE, "out has room for %zu bytes, and needs %zu", out->capacity,
                    needed);
    }
    const uintptr_t from = (uintptr_t)in.data;
    const uintptr_t to = (uintptr_t)out->start;
    if (MAX_OF(from, to) < MIN_OF(from + in.size, to + out->capacity)) {
        return FAIL(err, ST_USAGE, "out overlaps the input");
    }
    return ST_OK;
}

/* There is room for any sound object, but one that ends within a tag promises less than it has. */
static status fill_room(void *self, span bytes, bool last, error *err)
{
    (void)last;
    room *out = self;
    if (bytes.size > out->capacity - out->size) {
        return FAIL(err, ST_CORRUPT, "the object is cut short");
    }
    if (bytes.size > 0) {
        memcpy(out->start + out->size, bytes.data, bytes.size);
        out->size += bytes.size;
    }
    return ST_OK;
}

static status settle(status result, const room *out, size_t *out_size)
{
    if (result != ST_OK && out->size > 0) {
        explicit_bzero(out->start, out->size);
    }
    if (out_size != NULL) {
        *out_size = result == ST_OK ? out->size : 0;
    }
    return result;
}

static status seal_buffer(keyturn_client *client, const char *tenant, const char *key_name,
                          span plain, room *out, const size_t *out_size, error *err)
{
    const size_t needed = keyturn_sealed_size(plain.size);
    if (needed == 0) {
        return FAIL(err, ST_USAGE, "%zu bytes are too many for a buffer", plain.size);
    }
    AUTO(object_flow) flow = NULL;
    PASS(check_buffers(plain, out, needed, out_size, err));
    PASS(object_start_sealing(client, tenant, key_name, &flow, err));
    return object_feed(flow, plain, true, (sink){fill_room, out}, err);
}

keyturn_status keyturn_seal(keyturn_client *client, const char *tenant, const char *key_name,
                            const void *plain, size_t plain_size, void *out, size_t out_capacity,
                            size_t *out_size, keyturn_error *err)
{
    error problem = {0};
    room space = {.start = out, .capacity = out_capacity};
    const status result = seal_buffer(client, tenant, key_name, span_of(plain, plain_size), &space,
                                      out_size, &problem);
    return outcome_of(settle(result, &space, out_size), &problem, err);
}

static status open_buffer(keyturn_client *client, const char *tenant, span sealed, room *out,
                          const size_t *out_size, error *err)
{
    AUTO(object_flow) flow = NULL;
    PASS(check_buffers(sealed, out, (size_t)object_plain_size(sealed.size), out_size, err));
    PASS(object_start_opening(client, tenant, &flow, err));
    return object_feed(flow, sealed, true, (sink){fill_room, out}, err);
}

keyturn_status keyturn_open(keyturn_client *client, const char *tenant, const void *sealed,
                            size_t sealed_size, void *out, size_t out_capacity, size_t *out_size,
                            keyturn_error *err)
{
    error problem = {0};
    room space = {.start = out, .capacity = out_capacity};
    const status result =
        open_buffer(client, tenant, span_of(sealed, sealed_size), &space, out_size, &problem);
    return outcome_of(settle(result, &space, out_size), &problem, err);
}

static status write_key_id(span head, char *text, error *err)
{
    if (text == NULL || (head.data == NULL && head.size > 0)) {
        return FAIL(err, ST_USAGE, "head or id is NULL");
    }
    key_id id;
    text[0] = '\0';
    PASS(object_key_id(head, &id, err));
    memcpy(text, key_id_format(&id).text, KEYTURN_KEY_ID_SIZE);
    return ST_OK;
}

keyturn_status keyturn_key_id(const void *head, size_t head_size, char id[KEYTURN_KEY_ID_SIZE],
                              keyturn_error *err)
{
    error problem = {0};
    return outcome_of(write_key_id(span_of(head, head_size), id, &problem), &problem, err);
}

keyturn_status keyturn_renew(keyturn_client *client, const char *tenant, const void *head,
                             size_t head_size, keyturn_error *err)
{
    error problem = {0};
    if (head == NULL && head_size > 0) {
        return outcome_of(FAIL(&problem, ST_USAGE, "head is NULL"), &problem, err);
    }
    const status result = object_renew(client, tenant, span_of(head, head_size), &problem);
    return outcome_of(result, &problem, err);
}
