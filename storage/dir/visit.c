/* Showing files to a visitor, and staging what it plans for them. */
#include <errno.h>

#include "storage/dir/attributes.h"
#include "storage/dir/identity.h"
#include "storage/dir/slots.h"
#include "storage/dir/stage.h"

enum {
    /* Enough for most files in one read, and little to waste on one that is then left. */
    FIRST_PIECE_SIZE = 32 << 10,
    PIECE_SIZE = 256 << 10,
};

typedef struct {
    const visitor *guest;
    stage *changes;
    buf memory;
} tour;

/* The file at hand. */
typedef struct {
    item *subject;
    int folder;
    descriptor fd;
    struct stat info;

    span piece;
    uint64_t unread;

    item_plan plan;
    draft replacement;
    bool visitor_failed; /* so the failure is no fact about the file */
} reading;

static void tour_clear(tour *state)
{
    if (state->changes != NULL) {
        stage_free(state->changes);
    }
    buf_clear(&state->memory);
}

static void reading_clear(reading *file)
{
    draft_clear(&file->replacement);
    descriptor_clear(&file->fd);
}

static status read_piece(tour *state, reading *file, size_t size_max, error *err)
{
    const size_t wanted = (size_t)MIN_OF(file->unread, size_max);
    buf_extend(&state->memory, wanted - MIN_OF(wanted, state->memory.size));

    size_t got = 0;
    PASS(file_read_fully(file->fd, state->memory.data, wanted, &got, err));
    if (got < wanted) {
        return FAIL(err, ST_FAILED, "holds fewer bytes than its size says");
    }
    file->piece = span_of(state->memory.data, got);
    file->unread -= got;
    return ST_OK;
}

/* Notes whether what a callback returned ends the whole visit. */
static status from_visitor(reading *file, status result)
{
    file->visitor_failed =
        result != ST_OK && result != ST_CORRUPT && file->replacement.write_errno == 0;
    return result;
}

static status feed_all(tour *state, reading *file, sink out, error *err)
{
    const visitor *guest = state->guest;
    for (;;) {
        const bool last = file->unread == 0;
        PASS(from_visitor(
            file, guest->feed(guest->self, file->plan.stream, file->piece, last, out, err)));
        if (last) {
            return ST_OK;
        }
        const status going = guest->proceed(guest->self, err);
        file->visitor_failed = going != ST_OK;
        PASS(going);
        PASS(read_piece(state, file, PIECE_SIZE, err));
    }
}

static status write_replacement(tour *state, reading *file, error *err)
{
    draft *replacement = &file->replacement;
    PASS(draft_create(file->folder, 0600, replacement, err));
    PASS(feed_all(state, file, draft_sink(replacement), err));
    if (replacement->size != file->plan.new_size) {
        return FAIL(err, ST_FAILED, "its replacement is not of the size that was planned");
    }
    return attributes_copy(file->fd, &file->info, replacement->fd, &replacement->info, err);
}

static status follow_plan(tour *state, reading *file, error *err)
{
    const visitor *guest = state->guest;
    identity_settle(&file->info);
    file->unread = (uint64_t)file->info.st_size;
    file->subject->size = file->unread;
    const size_t head_size = visitor_head_size(guest);
    PASS(read_piece(state, file, MAX_OF(head_size, guest->heads_only ? 0 : FIRST_PIECE_SIZE), err));

    const span head = span_of(file->piece.data, MIN_OF(file->piece.size, head_size));
    PASS(from_visitor(file, guest->look(guest->self, file->subject, head, &file->plan, err)));
    if (file->plan.action == PLAN_LEAVE || file->plan.action == PLAN_DELETE) {
        return ST_OK;
    }
    const status result = file->plan.action == PLAN_READ
                              ? feed_all(state, file, sink_to_nowhere(), err)
                              : write_replacement(state, file, err);
    guest->release(guest->self, file->plan.stream);
    return result;
}

static status visit_file(tour *state, reading *file, error *err)
{
    item *subject = file->subject;
    const char *leaf = tree_leaf(subject->name);
    PASS(stage_enter(state->changes, subject, &file->folder, err));
    PASS(tree_open_file(file->folder, leaf, &file->fd, &file->info, err));

    const status result = follow_plan(state, file, err);
    const plan_action action = file->plan.action;
    if (result == ST_OK && (action == PLAN_REPLACE || action == PLAN_DELETE)) {
        stage_add(state->changes, subject, &file->replacement, &file->info);
        return ST_OK;
    }

    /* What was read from a file that changed meanwhile says nothing, good or bad, about it. */
    if (!file->visitor_failed) {
        PASS(identity_check(file->folder, leaf, &file->info, err));
    }
    if (result == ST_OK) {
        subject->outcome = ITEM_LEFT;
    }
    return result;
}

static status visit_item(tour *state, item *subject, error *err)
{
    for (;;) {
        subject->outcome = ITEM_PENDING;
        reading file = {.subject = subject, .fd = -1, .replacement = NO_DRAFT};
        const status result = visit_file(state, &file, err);
        const int cause = file.replacement.write_errno;
        reading_clear(&file);

        /* Committing gives back the room that the staged files take twice over. */
        const bool lacks_room = cause == ENOSPC || cause == EDQUOT;
        if (!lacks_room || stage_is_empty(state->changes)) {
            return file.visitor_failed ? result : stage_blame(subject, result, err);
        }
        PASS(stage_commit(state->changes, err));
    }
}

status dir_visit(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    const stage_options options = {
        .tree = self,
        .proceed = guest->proceed,
        .self = guest->self,
        .proceed_is_cheap = true,
    };
    SCOPED(tour) state = {.guest = guest};
    PASS(stage_open(&options, &state.changes, err));

    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome != ITEM_PENDING && items[i].outcome != ITEM_CONFLICT) {
            continue;
        }
        PASS(guest->proceed(guest->self, err));
        PASS(visit_item(&state, &items[i], err));
        if (stage_is_full(state.changes)) {
            PASS(stage_commit(state.changes, err));
        }
    }
    return stage_commit(state.changes, err);
}
