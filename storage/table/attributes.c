#include "storage/table/attributes.h"

#include "storage/table/name.h"

void table_attach_attributes(const table_config *config, item_list *items, size_t count)
{
    if (config->attributes.count == 0) {
        return;
    }
    attribute *next = memory_new(count * config->attributes.count, sizeof *next);
    item_list_keep(items, next, free);

    for (size_t i = items->count - count; i < items->count; i++) {
        items->at[i].attributes = (attribute_list){next, config->attributes.count};
        span key = items->at[i].position;
        for (size_t column = 0; column < config->keys.count; column++) {
            const char *text = table_key_take(&key);
            if (names_contain(&config->attributes, config->keys.at[column])) {
                *next++ = (attribute){config->keys.at[column], text};
            }
        }
    }
}
