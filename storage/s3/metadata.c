#include "storage/s3/metadata.h"

#include <string.h>

#include "base/text.h"

#define HEADER_PREFIX "x-amz-meta-"

s3_metadata s3_metadata_of(const s3_reply *reply)
{
    const http_fields *headers = &reply->http.headers;
    s3_metadata found = {memory_new(headers->count, sizeof(attribute)), 0};
    for (const http_field *next = headers->at; next < headers->at + headers->count; next++) {
        if (text_starts_with(next->name, HEADER_PREFIX)) {
            found.at[found.count++] = (attribute){next->name + strlen(HEADER_PREFIX), next->value};
        }
    }
    return found;
}

void s3_metadata_clear(s3_metadata *metadata)
{
    free(metadata->at);
    *metadata = (s3_metadata){0};
}

static void add_header(const attribute *field, http_fields *headers)
{
    AUTO(char) name = string_format(HEADER_PREFIX "%s", field->name);
    http_fields_add(headers, name, field->value);
}

void s3_metadata_add(attribute_list kept, attribute_list changes, http_fields *headers)
{
    for (size_t i = 0; i < kept.count; i++) {
        if (attribute_find(changes, kept.at[i].name) == NULL) {
            add_header(&kept.at[i], headers);
        }
    }
    for (size_t i = 0; i < changes.count; i++) {
        add_header(&changes.at[i], headers);
    }
}
