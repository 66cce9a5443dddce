/*
 * Listing: a depth-first walk with each folder in byte order.
 *
 * A file's position is each part of its name with INTO before it. Whatever else has a name might
 * hold files, so it spans from its own position to that followed by PAST, and a failure to list it
 * is reported in every range that overlaps that span. Positions compare as bytes.
 */
#include <fcntl.h>
#include <string.h>

#include "base/text.h"
#include "storage/dir/slots.h"
#include "storage/dir/tree.h"
#include "storage/dir/window.h"
#include "storage/prefix.h"

#define INTO span_of("\0\1", 2)
#define PAST span_of("\0\2", 2)

enum {
    /* Folders deeper than this are closed while the walk is below them, to spare descriptors. */
    OPEN_DEPTH_MAX = 6
};

typedef struct {
    const source_range *range;
    window_scope scope;
    descriptor root;

    buf name; /* of the entry at hand */
    buf position;
    size_t depth;

    item_list *items;
    size_t added;
    bool more;
    bool ended;
} walk;

static void walk_clear(walk *state)
{
    descriptor_clear(&state->root);
    buf_clear(&state->name);
    buf_clear(&state->position);
}

/* NULL if the position is before the range, or the page is full. */
static item *add_item(walk *state, span position, uint64_t size)
{
    const source_range *range = state->range;
    if (range->after.data != NULL && span_compare(position, range->after) <= 0) {
        return NULL;
    }
    if (state->added >= MAX_OF(range->limit, 1)) {
        state->more = true;
        state->ended = true;
        return NULL;
    }
    state->added++;
    const char *name = state->name.size > 0 ? buf_text(&state->name) : ".";
    return item_list_add(state->items, range->tenant, name, position, size);
}

/* Turns how listing the entry at hand went into an item, unless the whole call must fail. */
static status record(walk *state, status result, const error *err)
{
    if (result != ST_FAILED) {
        return result == ST_NOT_FOUND ? ST_OK : result;
    }
    SCOPED(buf) end = {0};
    buf_append(&end, buf_span(&state->position));
    buf_append(&end, PAST);

    const span until = state->range->until;
    const bool overhangs = until.data != NULL && span_compare(buf_span(&end), until) > 0;
    item *failed = add_item(state, overhangs ? until : buf_span(&end), 0);
    if (failed != NULL) {
        item_fail(failed, "%s", err->message);
    }
    return ST_OK;
}

/* The name to start from in the folder at hand; NULL if the range starts beyond that folder. */
static char *first_name(const walk *state)
{
    span rest = state->range->after;
    if (!span_starts_with(rest, buf_span(&state->position))) {
        return string_copy("");
    }
    span_take(&rest, state->position.size);
    const span mark = span_take(&rest, INTO.size);
    if (span_equal(mark, PAST)) {
        return NULL;
    }
    return string_copy_part((const char *)rest.data, span_equal(mark, INTO) ? rest.size : 0);
}

static status walk_folder(walk *state, descriptor *folder, error *err);

/* NOLINTNEXTLINE(misc-no-recursion): as deep as TREE_DEPTH_MAX at most */
static status walk_entry(walk *state, descriptor *folder, const char *leaf, error *err)
{
    struct stat info;
    if (fstatat(*folder, leaf, &info, AT_SYMLINK_NOFOLLOW) != 0) {
        return TREE_FAIL(err, "cannot be examined");
    }
    if (text_starts_with(leaf, RESERVED_START)) {
        return FAIL(err, ST_FAILED, "names that start with " RESERVED_START " are reserved");
    }
    if (state->name.size > TREE_NAME_MAX || state->depth > TREE_DEPTH_MAX) {
        return FAIL(err, ST_FAILED, "its name is beyond the limit of %d bytes or %d parts",
                    TREE_NAME_MAX, TREE_DEPTH_MAX);
    }
    if (S_ISREG(info.st_mode)) {
        add_item(state, buf_span(&state->position), (uint64_t)info.st_size);
        return ST_OK;
    }
    if (!S_ISDIR(info.st_mode)) {
        return FAIL(err, ST_FAILED, "is %s, not a file", tree_kind_name(info.st_mode));
    }

    SCOPED(descriptor) below = -1;
    PASS(tree_open_folder(*folder, leaf, false, &below, err));
    if (state->depth > OPEN_DEPTH_MAX) {
        descriptor_clear(folder);
    }
    return walk_folder(state, &below, err);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static status step_into(walk *state, descriptor *folder, const char *leaf, error *err)
{
    const size_t name_size = state->name.size;
    const size_t position_size = state->position.size;
    buf_append_text(&state->name, name_size > 0 ? "/" : "");
    buf_append_text(&state->name, leaf);
    buf_append(&state->position, INTO);
    buf_append_text(&state->position, leaf);
    state->depth++;

    const span until = state->range->until;
    state->ended = until.data != NULL && span_compare(buf_span(&state->position), until) > 0;
    const status result =
        state->ended ? ST_OK : record(state, walk_entry(state, folder, leaf, err), err);

    state->depth--;
    buf_truncate(&state->name, name_size);
    buf_truncate(&state->position, position_size);
    if (result == ST_OK && *folder < 0) {
        return tree_open_folder(state->root, buf_text(&state->name), false, folder, err);
    }
    return result;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static status walk_folder(walk *state, descriptor *folder, error *err)
{
    AUTO(char) from = first_name(state);
    while (from != NULL && !state->ended) {
        SCOPED(entries) slice = {0};
        PASS(window_slice(&state->scope, *folder, from, &slice, err));

        /* The last name of a slice is left to start the next one. */
        const size_t count = slice.count - (slice.more ? 1 : 0);
        for (size_t i = 0; i < count && !state->ended; i++) {
            PASS(step_into(state, folder, entries_at(&slice, i), err));
        }
        free(from);
        from = slice.more ? string_copy(entries_at(&slice, count)) : NULL;
    }
    return ST_OK;
}

status dir_list(void *self, const source_range *range, item_list *items, bool *more, error *err)
{
    const dir_tree *tree = self;
    AUTO(char) path = NULL;
    SCOPED(descriptor) top = -1;
    PASS(tree_tenant_path(tree, range->tenant, &path, err));
    PASS(tree_open_top(tree, &top, err));

    SCOPED(walk) state = {
        .range = range,
        .scope = window_scope_of(tree, range->scan, range->tidy),
        .root = -1,
        .items = items,
    };
    status result = tree_open_folder(top, path, false, &state.root, err);
    if (result == ST_OK) {
        result = walk_folder(&state, &state.root, err);
    }
    TRY(record(&state, result, err), err, "list %s", path);
    *more = state.more;
    return ST_OK;
}
