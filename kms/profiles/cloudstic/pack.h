/* Packs, which are small values joined with nothing between them, and index/packs, which maps them.
 */
#pragma once

#include <stdatomic.h>

#include "base/json.h"
#include "kms/profiles/cloudstic/object.h"

enum {
    CS_PACK_FULL_SIZE = 8 << 20,
    CS_INDEX_MAX_SIZE = 1 << 30,
};

typedef struct {
    const char *name;
    const char *pack;
    size_t offset;
    size_t length;
} cs_entry;

/* Never changes, so threads may share it. */
typedef struct {
    atomic_int holders;
    json_t *json;
    cs_entry *entries; /* in order of pack, then offset */
    size_t count;
} cs_index;

/* ST_CORRUPT unless every entry is a value's, in a pack. An absent text is an empty index. */
status cs_index_parse(span text, cs_index **out, error *err);

/* Each hold needs a free. */
NEVER_NULL cs_index *cs_index_hold(cs_index *index);
void cs_index_free(cs_index *index);
DEFINE_AUTO(cs_index, cs_index_free)

/* The entries of one pack stand together: this gives the first, and how many there are. */
const cs_entry *cs_index_of_pack(const cs_index *index, const char *pack, size_t *count);

/* An entry's bytes. ST_CORRUPT if the pack is too short. */
status cs_entry_slice(const cs_entry *entry, span pack, span *value, error *err);

/* ST_CORRUPT unless a pack is what its name says. */
status cs_pack_check(const char *name, span pack, error *err);

/* A pack that is being filled. Start from {0}. */
typedef struct {
    buf bytes;
    json_t *entries;
} cs_pack;

void cs_pack_clear(cs_pack *pack);

/* Appends a value, and sets "o" and "l" in its entry, which it keeps until cs_pack_close. */
void cs_pack_add(cs_pack *pack, span value, json_t *entry);

/* Sets "p" in all the entries, and returns that name for the caller to free. */
NEVER_NULL char *cs_pack_close(cs_pack *pack);
