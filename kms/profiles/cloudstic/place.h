/* A folder or bucket with a prefix, under which each tenant can have one repository. Thread-safe.
 */
#pragma once

#include "base/json.h"
#include "base/text.h"
#include "storage/whole.h"

#define CS_PLACE_SETTINGS                                                                   \
    "type", "path", "bucket", "prefix", "new_path", "new_bucket", "new_prefix", "endpoint", \
        "region", "addressing", "ca_file", "profile", "transfers", "timeout", "connect_timeout"

/* A source lists all that is under its prefix, so each part that is listed alone has its own. */
typedef enum {
    AREA_ALL,
    AREA_KEYS,
    AREA_INDEX,
    AREA_PACKS,
    AREA_OWN,
    AREA_COUNT,
} cs_area;

typedef struct {
    const char *prefix;
    char *folder; /* or NULL for a bucket */
    settings *sections[AREA_COUNT];
    source *areas[AREA_COUNT];
} cs_place;

/* The place that the section describes or, with is_new, its new_ settings. Touches nothing. */
status cs_place_open(const settings *section, const char *name, bool is_new, cs_place **out,
                     error *err);
void cs_place_free(cs_place *place);
DEFINE_AUTO(cs_place, cs_place_free)

/* Whether a repository in one could be, or be inside, a repository in the other. */
bool cs_places_overlap(const cs_place *a, const cs_place *b);

/* Where one tenant's repository is or would be, as one piece of work uses it. */
typedef struct {
    const cs_place *place;
    const char *tenant;
    status (*proceed)(void *self, error *err); /* may be NULL */
    void *self;
} cs_spot;

whole_call cs_call(const cs_spot *spot, cs_area area);

/* Its path or URL, for messages. The caller frees it. */
NEVER_NULL char *cs_spot_title(const cs_spot *spot);

/* Deletes, with their earlier versions, the items of an area whose names start so. */
status cs_spot_clear(const cs_spot *spot, cs_area area, const char *start, error *err);

/* Deletes one item, if it is there. A versioned bucket keeps its last version. */
status cs_spot_delete(const cs_spot *spot, cs_area area, const char *name, error *err);

/* Sets the slots under keys/ in an object, by name. */
status cs_spot_read_slots(const cs_spot *spot, json_t *slots, error *err);

/* Writes a slot so that keys/ never holds anything else, whenever the process dies. */
status cs_spot_write_slot(const cs_spot *spot, const json_t *slot, error *err);

/* Deletes a slot with its earlier versions, which would open as well. */
status cs_spot_delete_slot(const cs_spot *spot, const char *name, error *err);

/* Deletes every slot, and sees that they are gone. */
status cs_spot_erase_slots(const cs_spot *spot, error *err);
