#include "jobs/sources.h"

#include <string.h>

#include "jobs/audit.h"
#include "jobs/sources.sql.h"

static source *source_named(const workspace *space, const char *name)
{
    for (size_t i = 0; i < space->source_count; i++) {
        if (name == NULL || strcmp(source_describe(space->sources[i])->name, name) == 0) {
            return space->sources[i];
        }
    }
    return NULL;
}

status sources_find(const workspace *space, const char *name, source **store, error *err)
{
    *store = source_named(space, name);
    if (*store != NULL) {
        return ST_OK;
    }
    if (name == NULL) {
        return FAIL_HINT(err, ST_USAGE, "add a [source NAME] section", "the config has no source");
    }
    return FAIL_HINT(err, ST_USAGE, "`keyturn source list` shows them",
                     "the config has no source \"%s\"", name);
}

status sources_find_any(const workspace *space, const char *name, source **store, error *err)
{
    if (space->built_in != NULL && text_equal(source_describe(space->built_in)->name, name)) {
        *store = space->built_in;
        return ST_OK;
    }
    return sources_find(space, name, store, err);
}

status sources_built_in(const workspace *space, source **store, error *err)
{
    SCOPED(buf) marker = {0};
    error cause = {0};
    const status result = space->built_in != NULL
                              ? source_marker(space->built_in, false, &marker, &cause)
                              : ST_NOT_FOUND;
    *store = result == ST_OK ? space->built_in : NULL;
    if (result != ST_OK && result != ST_NOT_FOUND) {
        *err = cause;
        return result;
    }
    return ST_OK;
}

static status record(const workspace *space, const source_info *info, const char *marker,
                     error *err)
{
    return PG_QUERY(space->ledger, SQL_SOURCE_RECORD, NULL, err, pg_text(info->name),
                    pg_text(info->location), pg_text(info->type), pg_text(marker));
}

static status compare_marker(source *store, const char *recorded, error *err)
{
    SCOPED(buf) marker = {0};
    const status result = source_marker(store, false, &marker, err);
    if (result != ST_OK && result != ST_NOT_FOUND) {
        return result;
    }
    if (result == ST_OK && strcmp(buf_text(&marker), recorded) == 0) {
        return ST_OK;
    }
    const source_info *info = source_describe(store);
    error_set(err, "the source \"%s\" (%s) %s", info->name, info->location,
              result == ST_OK ? "has another marker than it had, so it is not the same place"
                              : "has lost its marker");
    error_hint(err,
               "is it mounted, and the right one? If it has really been replaced, run "
               "`keyturn source forget %s`",
               info->name);
    return ST_REFUSED;
}

static status refuse_unmarked(const source_info *info, error *err)
{
    error_set(
        err, "the source \"%s\" (%s) has no marker, so it cannot be told from an empty mount point",
        info->name, info->location);
    error_hint(err, "if it is mounted and is the right place, run `keyturn source mark %s`",
               info->name);
    return ST_REFUSED;
}

static status attach(const workspace *space, source *store, attach_mode mode, bool needs_marker,
                     error *err)
{
    if (store == space->built_in) {
        return ST_OK;
    }
    const source_info *info = source_describe(store);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_SOURCE_MARKER, &rows, err, pg_text(info->name),
                  pg_text(info->location)));
    const char *recorded = pg_count(rows) > 0 ? pg_get_text(rows, 0, 0) : NULL;
    if (recorded != NULL) {
        return compare_marker(store, recorded, err);
    }
    if (mode == ATTACH_LOOK && !needs_marker) {
        return ST_OK;
    }

    SCOPED(buf) marker = {0};
    const bool creates = mode == ATTACH_WRITE && !needs_marker;
    const status result = source_marker(store, creates, &marker, err);
    if (result == ST_NOT_FOUND && needs_marker) {
        return refuse_unmarked(info, err);
    }
    if (result != ST_OK && (result != ST_NOT_FOUND || creates)) {
        return result;
    }
    const char *text = result == ST_OK ? buf_text(&marker) : NULL;
    return mode == ATTACH_LOOK ? ST_OK : record(space, info, text, err);
}

status sources_attach(const workspace *space, source *store, attach_mode mode, error *err)
{
    return attach(space, store, mode, false, err);
}

status sources_attach_marked(const workspace *space, source *store, attach_mode mode, error *err)
{
    return attach(space, store, mode, true, err);
}

status sources_mark_all(const workspace *space, error *err)
{
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        AUTO(pg_rows) rows = NULL;
        PASS(record(space, info, NULL, err));
        PASS(PG_QUERY(space->ledger, SQL_SOURCE_MARKER, &rows, err, pg_text(info->name),
                      pg_text(info->location)));

        /* One that cannot be marked now stays on record without, and retire will not trust it. */
        error ignored = {0};
        if (pg_count(rows) > 0 && pg_get_text(rows, 0, 0) == NULL) {
            (void)sources_attach(space, space->sources[i], ATTACH_WRITE, &ignored);
        }
    }
    return ST_OK;
}

static status refuse_absent(const char *name, const char *location, const char *location_now,
                            error *err)
{
    if (location_now == NULL) {
        error_set(err, "the source \"%s\" (%s) may hold items, but is missing from the config",
                  name, location);
    } else {
        error_set(err, "the source \"%s\" was at %s, but now points to %s", name, location,
                  location_now);
    }
    error_hint(err,
               "put it back; or, if nothing there is needed any more, run "
               "`keyturn source forget %s`",
               name);
    return ST_REFUSED;
}

status sources_require_all(const workspace *space, const json_t *scanned, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(space->ledger, SQL_SOURCES_LIST, NULL, 0, &rows, err));
    for (size_t i = 0; i < pg_count(rows); i++) {
        const char *name = pg_get_text(rows, i, 0);
        const char *location = pg_get_text(rows, i, 1);
        if (!text_equal(json_get_text(scanned, name), location)) {
            return refuse_absent(name, location, json_get_text(scanned, name), err);
        }
    }
    return ST_OK;
}

status sources_require_present(const workspace *space, attach_mode mode, error *err)
{
    AUTO(json_t) present = json_object();
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        PASS(sources_attach_marked(space, space->sources[i], mode, err));
        json_object_set_new(present, info->name, json_text(info->location));
    }
    return sources_require_all(space, present, err);
}

static json_t *entry_new(const char *name, const char *type, const char *location,
                         const char *state)
{
    return json_pack("{s:s, s:s, s:o, s:s, s:n, s:n}", "name", name, "type", type, "location",
                     json_text(location), "state", state, "recorded_at", "problem");
}

static json_t *recorded_entry(const workspace *space, const pg_rows *rows, size_t row, names *seen)
{
    const char *name = pg_get_text(rows, row, 0);
    const char *location = pg_get_text(rows, row, 1);
    source *store = source_named(space, name);
    const char *location_now = store != NULL ? source_describe(store)->location : NULL;

    error problem = {0};
    const char *state = store == NULL ? "missing" : "moved";
    status result = refuse_absent(name, location, location_now, &problem);
    if (text_equal(location_now, location)) {
        names_add(seen, name);
        result = sources_attach(space, store, ATTACH_LOOK, &problem);
        state = result == ST_OK ? "ok" : result == ST_REFUSED ? "unmarked" : "unreachable";
    }

    json_t *entry = entry_new(name, pg_get_text(rows, row, 2), location, state);
    json_object_set_new(entry, "recorded_at", json_time(pg_get_time(rows, row, 3)));
    json_object_set_new(entry, "problem", json_text(result == ST_OK ? NULL : problem.message));
    return entry;
}

status sources_report(const workspace *space, json_t **out, error *err)
{
    source *built_in = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(space->ledger, SQL_SOURCES_LIST, NULL, 0, &rows, err));
    PASS(sources_built_in(space, &built_in, err));

    SCOPED(names) seen = {0};
    *out = json_array();
    for (size_t i = 0; i < pg_count(rows); i++) {
        json_array_append_new(*out, recorded_entry(space, rows, i, &seen));
    }
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        if (!names_contain(&seen, info->name)) {
            json_array_append_new(*out, entry_new(info->name, info->type, info->location, "new"));
        }
    }
    if (built_in != NULL) {
        const source_info *info = source_describe(built_in);
        json_array_append_new(*out, entry_new(info->name, info->type, info->location, "ok"));
    }
    return ST_OK;
}

status sources_forget(const workspace *space, const char *name, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(PG_QUERY(txn, SQL_SOURCE_FORGET, &rows, err, pg_text(name)));
    if (pg_changed(rows) == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn source list` shows them",
                         "no source \"%s\" is recorded", name);
    }
    AUTO(json_t) detail = json_pack("{s:s}", "name", name);
    PASS(audit_note(txn, "source.forgotten", NULL, detail, err));
    return pg_commit(txn, err);
}
