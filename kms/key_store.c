#include "kms/key_store.h"

void stored_key_free(stored_key *key)
{
    free(key->tenant);
    free(key->name);
    free(key->alias);
    free(key->origin);
    free(key->problem);
    buf_clear(&key->wrapped);
    buf_clear(&key->detail);
    buf_clear(&key->fresh);
    secret_free(key->material);
    free(key);
}

void stored_list_clear(stored_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->at[i] != NULL) {
            stored_key_free(list->at[i]);
        }
    }
    free(list->at);
    *list = (stored_list){0};
}

stored_key *stored_list_add(stored_list *list, key_level level, const char *tenant,
                            const char *name)
{
    stored_key *key = memory_new(1, sizeof *key);
    *key = (stored_key){.level = level, .tenant = string_copy(tenant), .name = string_copy(name)};
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof(stored_key *));
    list->at[list->count++] = key;
    return key;
}

void stored_list_take(stored_list *list, stored_key **place)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof(stored_key *));
    list->at[list->count++] = TAKE(*place);
}
