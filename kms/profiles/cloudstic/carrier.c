#include "kms/profiles/cloudstic/carrier.h"

#include "base/crash.h"

struct cs_carrier {
    const cs_spot *target;
    const cs_sealer *from;
    const cs_sealer *to;

    json_t *entries;
    cs_pack pack;
    size_t load;

    /* Loose values and full packs. */
    names file_names;
    buf *files;
    size_t capacity;
};

cs_carrier *cs_carrier_new(const cs_spot *target, const cs_sealer *from, const cs_sealer *to)
{
    cs_carrier *carrier = memory_new(1, sizeof *carrier);
    *carrier = (cs_carrier){.target = target, .from = from, .to = to, .entries = json_object()};
    return carrier;
}

void cs_carrier_drop(cs_carrier *carrier)
{
    for (size_t i = 0; i < carrier->file_names.count; i++) {
        buf_clear(&carrier->files[i]);
    }
    names_clear(&carrier->file_names);
    cs_pack_clear(&carrier->pack);
    json_object_clear(carrier->entries);
    carrier->load = 0;
}

void cs_carrier_free(cs_carrier *carrier)
{
    cs_carrier_drop(carrier);
    json_decref(carrier->entries);
    free(carrier->files);
    free(carrier);
}

static void add_file(cs_carrier *carrier, const char *name, span content)
{
    const size_t count = carrier->file_names.count;
    carrier->files = memory_grow(carrier->files, count, &carrier->capacity, sizeof(buf));
    carrier->files[count] = (buf){0};
    buf_append(&carrier->files[count], content);
    names_add(&carrier->file_names, name);
}

static void close_pack(cs_carrier *carrier)
{
    if (carrier->pack.bytes.size > 0) {
        AUTO(char) name = cs_pack_close(&carrier->pack);
        add_file(carrier, name, buf_span(&carrier->pack.bytes));
        cs_pack_clear(&carrier->pack);
    }
}

static void add_value(cs_carrier *carrier, const char *name, const char *new_name, bool is_packed,
                      span sealed)
{
    json_t *entry = json_pack("{s:s, s:I}", "n", new_name, "l", (json_int_t)sealed.size);
    json_object_set_new(carrier->entries, name, entry);
    carrier->load += sealed.size;
    if (!is_packed) {
        add_file(carrier, new_name, sealed);
        return;
    }
    cs_pack_add(&carrier->pack, sealed, entry);
    if (carrier->pack.bytes.size >= CS_PACK_FULL_SIZE) {
        close_pack(carrier);
    }
}

static status add_content(cs_carrier *carrier, const char *name, bool is_packed, span stored,
                          span sealed, error *err)
{
    AUTO(json_t) content = NULL;
    PASS(cs_object_parse(stored, &content, err));
    const json_t *chunks = json_object_get(content, "chunks");
    if (!json_is_object(content) ||
        (chunks != NULL && !json_is_null(chunks) && !json_is_array(chunks))) {
        return FAIL(err, ST_CORRUPT, "is not the content of a file");
    }
    if (json_array_size(chunks) == 0) {
        add_value(carrier, name, name, is_packed, sealed);
    } else {
        json_object_set_new(carrier->entries, name,
                            json_pack("{s:O, s:b}", "list", content, "packed", is_packed));
    }
    return ST_OK;
}

status cs_carrier_add(cs_carrier *carrier, const char *name, bool is_packed, span sealed,
                      error *err)
{
    /* Opening it again also shows that the new repository's slots hold the key that sealed it. */
    SCOPED(buf) stored = {0};
    TRY(cs_open(carrier->to->cipher, sealed, &stored, err), err, "its copy");

    const cs_object_kind kind = cs_object_kind_of(name);
    if (kind == OBJECT_CONTENT) {
        return add_content(carrier, name, is_packed, buf_span(&stored), sealed, err);
    }
    AUTO(char) renamed = NULL;
    if (kind == OBJECT_CHUNK) {
        cs_digest digest;
        PASS(cs_chunk_rename(name, buf_span(&stored), carrier->from, carrier->to, &digest, err));
        renamed = string_format("chunk/%s", digest.text);
    }
    add_value(carrier, name, renamed != NULL ? renamed : name, is_packed, sealed);
    return ST_OK;
}

status cs_carrier_add_list(cs_carrier *carrier, const char *name, bool is_packed,
                           const json_t *content, error *err)
{
    SCOPED(buf) stored = {0};
    SCOPED(buf) sealed = {0};
    cs_object_format(content, &stored);
    PASS(cs_seal(carrier->to->cipher, buf_span(&stored), &sealed, err));
    add_value(carrier, name, name, is_packed, buf_span(&sealed));
    return ST_OK;
}

size_t cs_carrier_load(const cs_carrier *carrier)
{
    return carrier->load;
}

status cs_carrier_unload(cs_carrier *carrier, json_t *carried, error *err)
{
    close_pack(carrier);
    const size_t count = carrier->file_names.count;
    span *contents = memory_new(count + 1, sizeof *contents);
    for (size_t i = 0; i < count; i++) {
        contents[i] = buf_span(&carrier->files[i]);
    }
    const whole_call call = cs_call(carrier->target, AREA_ALL);
    const status result =
        whole_write(&call, (const char *const *)carrier->file_names.at, contents, count, err);
    free(contents);
    if (result == ST_OK) {
        CRASH_POINT("cloudstic:values-copied");
        json_object_update(carried, carrier->entries);
    }
    cs_carrier_drop(carrier);
    return result;
}
