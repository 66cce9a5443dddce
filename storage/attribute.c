#include "storage/attribute.h"

#include <string.h>

const attribute *attribute_find(attribute_list list, const char *name)
{
    for (size_t i = 0; i < list.count; i++) {
        if (strcmp(list.at[i].name, name) == 0) {
            return &list.at[i];
        }
    }
    return NULL;
}

const char *attribute_value(attribute_list list, const char *name)
{
    const attribute *found = attribute_find(list, name);
    return found != NULL ? found->value : NULL;
}
