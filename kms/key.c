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

static const char *const PURPOSE_NAMES[] = {
    [PURPOSE_ENCRYPT] = "encrypt",
    [PURPOSE_SIGN] = "sign",
    [PURPOSE_SECRET] = "secret",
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

const char *key_purpose_name(key_purpose purpose)
{
    return PURPOSE_NAMES[purpose];
}

status key_purpose_parse(const char *text, key_purpose *purpose, error *err)
{
    for (size_t i = 0; i < COUNT_OF(PURPOSE_NAMES); i++) {
        if (text_equal(PURPOSE_NAMES[i], text)) {
            *purpose = (key_purpose)i;
            return ST_OK;
        }
    }
    return FAIL_HINT(err, ST_USAGE, "a key's purpose is encrypt, sign or secret",
                     "there is no purpose \"%.64s\"", text);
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

status data_key_require_material(const data_key *key, error *err)
{
    if (key->material != NULL) {
        return ST_OK;
    }
    AUTO(char) title = data_key_title(key);
    if (key->state == KEY_DESTROYED) {
        return FAIL(err, ST_NOT_FOUND, "needs %s, which was %s", title,
                    key->erased ? "shredded" : "destroyed");
    }
    if (key->erased) {
        return FAIL(err, ST_NOT_FOUND, "needs %s, which is scheduled to be shredded", title);
    }
    if (key->kek_is_gone) {
        return FAIL(err, ST_NOT_FOUND, "needs %s, whose KEK is gone from Transit", title);
    }
    return FAIL(err, ST_CORRUPT, "needs %s, which %s", title,
                key->problem != NULL ? key->problem : "is damaged in the key database");
}

status data_key_check_use(const data_key *key, grant_use use, error *err)
{
    if (key->purpose == PURPOSE_ENCRYPT ||
        (key->purpose == PURPOSE_SIGN && use == GRANT_DATA_KEY)) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_REFUSED, "a key's purpose never changes; use another key",
                     "the key \"%s\" of the tenant \"%s\" has the purpose %s, so it only %s",
                     key->name, key->tenant, key_purpose_name(key->purpose),
                     key->purpose == PURPOSE_SIGN ? "hands out data keys" : "seals named secrets");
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
