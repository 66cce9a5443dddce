#include "kms/key.h"

#include <inttypes.h>
#include <string.h>

#include "base/encoding.h"

static const char *const STATE_NAMES[] = {
    [KEY_ACTIVE] = "active",
    [KEY_SUPERSEDED] = "superseded",
    [KEY_RETIRED] = "retired",
    [KEY_DESTROYED] = "destroyed",
};

label key_id_format(const key_id *id)
{
    SCOPED(buf) hex = {0};
    hex_encode(key_id_span(id), &hex);

    label out = {{0}};
    memcpy(out.text, hex.data, hex.size);
    return out;
}

bool key_id_parse(const char *text, key_id *id)
{
    SCOPED(buf) bytes = {0};
    if (!hex_decode(span_of_text(text), &bytes) || bytes.size != KEY_ID_SIZE) {
        return false;
    }
    memcpy(id->bytes, bytes.data, KEY_ID_SIZE);
    return true;
}

const char *key_state_name(key_state state)
{
    return STATE_NAMES[state];
}

key_state key_state_from_name(const char *name)
{
    key_state state = KEY_ACTIVE;
    while (state < KEY_DESTROYED && strcmp(STATE_NAMES[state], name) != 0) {
        state++;
    }
    return state;
}

void data_key_free(data_key *key)
{
    secret_free(key->material);
    free(key->tenant);
    free(key->name);
    free(key->alias);
    free(key->problem);
    free(key);
}

char *data_key_id_text(const data_key *key)
{
    return string_copy(key->alias != NULL ? key->alias : key_id_format(&key->id).text);
}

char *data_key_title(const data_key *key)
{
    if (key->is_parent) {
        return string_format("KEK version %" PRId64 " of %s", key->version, key->tenant);
    }
    if (key->alias != NULL) {
        return string_format("key %s (%s)", key->alias, key->tenant);
    }
    return string_format("key %.6s… (%s/%s, version %" PRId64 ")", key_id_format(&key->id).text,
                         key->tenant, key->name, key->version);
}

void key_list_clear(key_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->at[i] != NULL) {
            data_key_free(list->at[i]);
        }
    }
    free(list->at);
    *list = (key_list){0};
}

void key_list_add(key_list *list, data_key *key)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof(data_key *));
    list->at[list->count++] = key;
}

void key_refs_clear(key_refs *list)
{
    free(list->at);
    *list = (key_refs){0};
}

void key_refs_add(key_refs *list, const data_key *key)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof(data_key *));
    list->at[list->count++] = key;
}

void parent_list_clear(parent_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->at[i].owner);
    }
    free(list->at);
    *list = (parent_list){0};
}

void parent_list_add(parent_list *list, parent_key key)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof key);
    list->at[list->count++] = key;
}
