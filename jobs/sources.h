/*
 * The ledger's record of every place that may hold items. A scan proves nothing about a place that
 * it does not know, or that is not what it was.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

/* The source of that name, or with NULL the only or first one. ST_USAGE if there is none. */
status sources_find(const workspace *space, const char *name, source **store, error *err);

/* For jobs: as sources_find for a name, but it knows the built-in source too. */
status sources_find_any(const workspace *space, const char *name, source **store, error *err);

/*
 * The built-in source, or NULL while it cannot hold anything. The ledger has no record of it: it is
 * wherever the keys are, and they say whether it is in use.
 */
status sources_built_in(const workspace *space, source **store, error *err);

typedef enum {
    ATTACH_LOOK,  /* writes nothing */
    ATTACH_NOTE,  /* records the source in the ledger */
    ATTACH_WRITE, /* and gives it a marker */
} attach_mode;

/* Call before using a source. ST_REFUSED if it has lost the marker that it was recorded with. */
status sources_attach(const workspace *space, source *store, attach_mode mode, error *err);

/* The same, but it makes no marker, and is ST_REFUSED for a source that has none. */
status sources_attach_marked(const workspace *space, source *store, attach_mode mode, error *err);

/* Records every source of the config, and gives a marker to those that lack one and will take it.
 */
status sources_mark_all(const workspace *space, error *err);

/* ST_REFUSED, naming it, if a recorded source is not in scanned: an object of names and locations.
 */
status sources_require_all(const workspace *space, const json_t *scanned, error *err);

/* ST_REFUSED unless every recorded source is in the config, and every source has its marker. */
status sources_require_present(const workspace *space, attach_mode mode, error *err);

/* Recorded, configured and built-in sources, each with what is wrong with it, as a JSON array. */
status sources_report(const workspace *space, json_t **out, error *err);

/* ST_NOT_FOUND if nothing is recorded under that name. */
status sources_forget(const workspace *space, const char *name, error *err);
