#include "kms/profiles/cloudstic/pack.h"

#include <string.h>

enum {
    INDEX_VALUES_MAX = 20000000
};

static bool read_size(const json_t *entry, const char *key, size_t *size)
{
    const json_t *number = json_object_get(entry, key);
    *size = (size_t)json_integer_value(number);
    return json_is_integer(number) && json_integer_value(number) >= 0 &&
           json_integer_value(number) <= CS_OBJECT_MAX_SIZE;
}

static status read_entry(const char *name, const json_t *json, cs_entry *entry, error *err)
{
    *entry = (cs_entry){.name = name, .pack = json_get_text(json, "p")};
    if (!cs_object_is_value(cs_object_kind_of(name))) {
        return FAIL(err, ST_CORRUPT, "names %.200s, which is no object of a version 1 repository",
                    name);
    }
    if (entry->pack == NULL || cs_object_kind_of(entry->pack) != OBJECT_PACK ||
        !read_size(json, "o", &entry->offset) || !read_size(json, "l", &entry->length)) {
        return FAIL(err, ST_CORRUPT, "has no sound pack, offset and length for %s", name);
    }
    return ST_OK;
}

static int compare_entries(const void *left, const void *right)
{
    const cs_entry *a = left;
    const cs_entry *b = right;
    const int order = strcmp(a->pack, b->pack);
    if (order != 0 || a->offset == b->offset) {
        return order != 0 ? order : strcmp(a->name, b->name);
    }
    return a->offset < b->offset ? -1 : 1;
}

status cs_index_parse(span text, cs_index **out, error *err)
{
    if (cs_is_sealed(text)) {
        return FAIL(err, ST_CORRUPT, "is sealed, as in version 2 and later");
    }
    if (json_count_values(text) > INDEX_VALUES_MAX) {
        return FAIL(err, ST_CORRUPT, "holds over %s values", text_count(INDEX_VALUES_MAX).text);
    }
    AUTO(cs_index) index = memory_new(1, sizeof *index);
    atomic_init(&index->holders, 1);
    index->json =
        text.data != NULL ? json_loadb((const char *)text.data, text.size, 0, NULL) : json_object();
    if (!json_is_object(index->json)) {
        return FAIL(err, ST_CORRUPT, "is not a JSON object");
    }

    index->entries = memory_new(json_object_size(index->json) + 1, sizeof(cs_entry));
    const char *name = NULL;
    json_t *json = NULL;
    json_object_foreach (index->json, name, json) {
        PASS(read_entry(name, json, &index->entries[index->count++], err));
    }
    qsort(index->entries, index->count, sizeof(cs_entry), compare_entries);
    *out = TAKE(index);
    return ST_OK;
}

cs_index *cs_index_hold(cs_index *index)
{
    atomic_fetch_add(&index->holders, 1);
    return index;
}

void cs_index_free(cs_index *index)
{
    if (atomic_fetch_sub(&index->holders, 1) == 1) {
        json_decref(index->json);
        free(index->entries);
        free(index);
    }
}

const cs_entry *cs_index_of_pack(const cs_index *index, const char *pack, size_t *count)
{
    size_t first = 0;
    for (size_t beyond = index->count; first < beyond;) {
        const size_t middle = first + (beyond - first) / 2;
        if (strcmp(index->entries[middle].pack, pack) < 0) {
            first = middle + 1;
        } else {
            beyond = middle;
        }
    }
    *count = 0;
    while (first + *count < index->count && text_equal(index->entries[first + *count].pack, pack)) {
        ++*count;
    }
    return &index->entries[first];
}

status cs_entry_slice(const cs_entry *entry, span pack, span *value, error *err)
{
    if (entry->offset + entry->length > pack.size) {
        return FAIL(err, ST_CORRUPT, "lies beyond the end of %s", entry->pack);
    }
    span_take(&pack, entry->offset);
    *value = span_take(&pack, entry->length);
    return ST_OK;
}

status cs_pack_check(const char *name, span pack, error *err)
{
    if (!text_equal(strrchr(name, '/') + 1, cs_digest_of(pack).text)) {
        return FAIL(err, ST_CORRUPT, "%s does not match its name", name);
    }
    return ST_OK;
}

void cs_pack_clear(cs_pack *pack)
{
    buf_clear(&pack->bytes);
    json_decref(TAKE(pack->entries));
}

void cs_pack_add(cs_pack *pack, span value, json_t *entry)
{
    if (pack->entries == NULL) {
        pack->entries = json_array();
    }
    json_object_set_new(entry, "o", json_integer((json_int_t)pack->bytes.size));
    json_object_set_new(entry, "l", json_integer((json_int_t)value.size));
    json_array_append(pack->entries, entry);
    buf_append(&pack->bytes, value);
}

char *cs_pack_close(cs_pack *pack)
{
    char *name = string_format("packs/%s", cs_digest_of(buf_span(&pack->bytes)).text);
    AUTO(json_t) shared = json_string(name);
    for (size_t i = 0; i < json_array_size(pack->entries); i++) {
        json_object_set(json_array_get(pack->entries, i), "p", shared);
    }
    return name;
}
