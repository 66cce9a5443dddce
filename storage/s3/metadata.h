/* An object's user metadata, as an item's attributes and back. */
#pragma once

#include "storage/attribute.h"
#include "storage/s3/reply.h"

/* Borrows its text from a reply. */
typedef struct {
    attribute *at;
    size_t count;
} s3_metadata;

s3_metadata s3_metadata_of(const s3_reply *reply);
void s3_metadata_clear(s3_metadata *metadata);

static inline attribute_list s3_metadata_list(const s3_metadata *metadata)
{
    return (attribute_list){metadata->at, metadata->count};
}

/* Appends the headers that give an object what is kept, but for the changes. */
void s3_metadata_add(attribute_list kept, attribute_list changes, http_fields *headers);
