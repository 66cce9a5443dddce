#include "kms/key_lines.h"

#include <string.h>

#include "base/json.h"

enum {
    /* A query asks each of its tenants for each of its names, so it takes only small tenants. */
    SHARED_QUERY_PAIRS_MAX = 2048
};

typedef struct {
    key_list keys;
    bool was_read_again;
} key_line;

struct key_lines {
    keyring *ring;
    const format *layout;
    bool with_material;

    json_t *places; /* of each line that was asked for, by TENANT/NAME */
    key_line *at;
    size_t count;
    size_t capacity;
};

key_lines *key_lines_new(keyring *ring, const format *layout, bool with_material)
{
    key_lines *lines = memory_new(1, sizeof *lines);
    *lines = (key_lines){ring, layout, with_material, .places = json_object()};
    return lines;
}

void key_lines_free(key_lines *lines)
{
    for (size_t i = 0; i < lines->count; i++) {
        key_list_clear(&lines->at[i].keys);
    }
    json_decref(lines->places);
    free(lines->at);
    free(lines);
}

static char *path_of(const char *tenant, const char *name)
{
    char *path = memory_new(strlen(tenant) + strlen(name) + 2, 1);
    (void)stpcpy(stpcpy(stpcpy(path, tenant), "/"), name);
    return path;
}

/* NULL if it was never asked for. The pointer is good until the next line is added. */
static key_line *line_of(const key_lines *lines, const char *tenant, const char *name)
{
    AUTO(char) path = path_of(tenant, name);
    const json_t *place = json_object_get(lines->places, path);
    return place != NULL ? &lines->at[json_integer_value(place)] : NULL;
}

static key_line *add_line(key_lines *lines, const char *tenant, const char *name)
{
    AUTO(char) path = path_of(tenant, name);
    json_object_set_new_nocheck(lines->places, path, json_integer((json_int_t)lines->count));
    lines->at = memory_grow(lines->at, lines->count, &lines->capacity, sizeof *lines->at);
    lines->at[lines->count] = (key_line){0};
    return &lines->at[lines->count++];
}

static data_key *key_with_id(const key_line *line, const key_id *id)
{
    for (size_t i = 0; i < line->keys.count; i++) {
        if (span_equal(key_id_span(&line->keys.at[i]->id), key_id_span(id))) {
            return line->keys.at[i];
        }
    }
    return NULL;
}

/* A key that has been lent stays where it is, and only learns its new state. */
static status fetch(key_lines *lines, names *tenants, names *key_names, error *err)
{
    names_sort(tenants);
    names_sort(key_names);
    SCOPED(key_list) found = {0};
    const key_query query = {tenants, .key_names = key_names,
                             .with_material = lines->with_material};
    if (key_names->count > 0) {
        PASS(lines->ring->keys(lines->ring, &query, &found, err));
    }
    for (size_t i = 0; i < found.count; i++) {
        key_line *line = line_of(lines, found.at[i]->tenant, found.at[i]->name);
        data_key *known = line != NULL ? key_with_id(line, &found.at[i]->id) : NULL;
        if (known != NULL) {
            known->state = found.at[i]->state;
        } else if (line != NULL) {
            key_list_add(&line->keys, TAKE(found.at[i]));
        }
    }
    return ST_OK;
}

/* Adds empty lines for the items of one tenant, from *next on, and appends their names. */
static void want_lines(key_lines *lines, const item_list *items, size_t *next, names *wanted)
{
    const char *tenant = items->at[*next].tenant;
    for (; *next < items->count && strcmp(items->at[*next].tenant, tenant) == 0; ++*next) {
        SCOPED(names) choices = {0};
        const item_view view = item_view_of(&items->at[*next], NO_SPAN);
        lines->layout->key_names(lines->layout, &view, &choices);
        for (size_t i = 0; i < choices.count; i++) {
            if (line_of(lines, tenant, choices.at[i]) == NULL) {
                add_line(lines, tenant, choices.at[i]);
                names_add(wanted, choices.at[i]);
            }
        }
    }
}

status key_lines_load(key_lines *lines, const item_list *items, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) key_names = {0};
    for (size_t next = 0; next < items->count;) {
        const char *tenant = items->at[next].tenant;
        SCOPED(names) wanted = {0};
        want_lines(lines, items, &next, &wanted);

        if ((tenants.count + 1) * (key_names.count + wanted.count) > SHARED_QUERY_PAIRS_MAX) {
            PASS(fetch(lines, &tenants, &key_names, err));
            names_clear(&tenants);
            names_clear(&key_names);
        }
        names_add(&tenants, tenant);
        for (size_t i = 0; i < wanted.count; i++) {
            names_add(&key_names, wanted.at[i]);
        }
    }
    return fetch(lines, &tenants, &key_names, err);
}

static const data_key *key_with_version(const key_line *line, int64_t version)
{
    const data_key *found = NULL;
    for (size_t i = 0; line != NULL && i < line->keys.count; i++) {
        if (line->keys.at[i]->version == version &&
            (found == NULL || found->state == KEY_DESTROYED)) {
            found = line->keys.at[i];
        }
    }
    return found;
}

/* Looks in the first of the lines that has any key. */
static const data_key *choose(const key_lines *lines, const char *tenant, const names *choices,
                              int64_t version)
{
    const key_line *line = NULL;
    for (size_t i = 0; i < choices->count && (line == NULL || line->keys.count == 0); i++) {
        line = line_of(lines, tenant, choices->at[i]);
    }
    return key_with_version(line, version);
}

status key_lines_find(key_lines *lines, const item_view *view, int64_t version,
                      const data_key **key, error *err)
{
    SCOPED(names) choices = {0};
    lines->layout->key_names(lines->layout, view, &choices);
    *key = choose(lines, view->tenant, &choices, version);
    if (*key != NULL) {
        return ST_OK;
    }

    SCOPED(names) tenant = {0};
    SCOPED(names) stale = {0};
    names_add(&tenant, view->tenant);
    for (size_t i = 0; i < choices.count; i++) {
        key_line *line = line_of(lines, view->tenant, choices.at[i]);
        line = line != NULL ? line : add_line(lines, view->tenant, choices.at[i]);
        if (!line->was_read_again) {
            line->was_read_again = true;
            names_add(&stale, choices.at[i]);
        }
    }
    PASS(fetch(lines, &tenant, &stale, err));
    *key = choose(lines, view->tenant, &choices, version);
    return ST_OK;
}

const data_key *key_lines_rival(const key_lines *lines, const item_view *view, const data_key *key)
{
    SCOPED(names) choices = {0};
    lines->layout->key_names(lines->layout, view, &choices);
    for (size_t i = 0; i < choices.count; i++) {
        const data_key *other =
            key_with_version(line_of(lines, view->tenant, choices.at[i]), key->version);
        if (other != NULL && other != key && other->state != KEY_DESTROYED) {
            return other;
        }
    }
    return NULL;
}

const data_key *key_lines_active(const key_lines *lines, const char *tenant, const char *name)
{
    const key_line *line = line_of(lines, tenant, name);
    for (size_t i = line != NULL ? line->keys.count : 0; i > 0; i--) {
        if (line->keys.at[i - 1]->state == KEY_ACTIVE) {
            return line->keys.at[i - 1];
        }
    }
    return NULL;
}

data_key *key_lines_own(const key_lines *lines, const data_key *key)
{
    return key_with_id(line_of(lines, key->tenant, key->name), &key->id);
}
