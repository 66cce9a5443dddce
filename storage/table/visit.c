/* Visiting items a batch of rows at a time: fetch what is missing, show each value, swap. */
#include <string.h>

#include "storage/table/show.h"
#include "storage/table/slots.h"

/* Neighbouring items of one row. They share one reading of it, and one change to it. */
typedef struct {
    item *items;
    size_t count;
    const table_row *row; /* NULL if it is yet to be fetched, or is gone */
} stop;

typedef struct {
    const table_source *table;
    const visitor *guest;
    item_list fetched; /* only keeps rows */

    stop *stops;
    size_t stop_count;

    table_change *changes;
    size_t change_count;
    size_t change_bytes;
} tour;

static void drop_changes(tour *state)
{
    while (state->change_count > 0) {
        table_change_clear(&state->changes[--state->change_count]);
    }
    state->change_bytes = 0;
}

static void tour_clear(tour *state)
{
    drop_changes(state);
    item_list_clear(&state->fetched);
    free(state->changes);
    free(state->stops);
}

static bool is_due(const item *subject)
{
    return subject->outcome == ITEM_PENDING || subject->outcome == ITEM_CONFLICT;
}

static table_detail *detail_of(const item *subject)
{
    return subject->detail;
}

static bool follows_in_row(const item *before, const item *next)
{
    return detail_of(next)->column > detail_of(before)->column &&
           span_equal(before->position, next->position) &&
           strcmp(before->tenant, next->tenant) == 0;
}

/* Whether the row at hand has all that the visitor could ask for. */
static bool has_enough(const tour *state, const stop *at)
{
    if (at->row == NULL) {
        return false;
    }
    for (size_t i = 0; i < at->count && !state->guest->heads_only; i++) {
        const table_value *value = &at->row->values[detail_of(&at->items[i])->column];
        if (is_due(&at->items[i]) && !table_value_is_whole(value) &&
            value->stored_size <= TABLE_VALUE_SIZE_MAX) {
            return false;
        }
    }
    return true;
}

/* Makes stops of the first items, for one batch, and returns how many items it has used up. */
static size_t plan_stops(tour *state, item *items, size_t count)
{
    uint64_t bytes = 0;
    size_t used = 0;
    state->stop_count = 0;
    while (used < count && bytes < TABLE_BATCH_BYTES && state->stop_count < TABLE_BATCH_ROWS) {
        if (!is_due(&items[used])) {
            used++;
            continue;
        }
        stop *next = &state->stops[state->stop_count++];
        *next = (stop){&items[used], 0, detail_of(&items[used])->listed};
        do {
            if (items[used].outcome == ITEM_CONFLICT) {
                next->row = NULL;
            }
            detail_of(&items[used])->listed = NULL;
            bytes += state->guest->heads_only ? 0 : items[used].size;
            next->count++;
            used++;
        } while (used < count && follows_in_row(&items[used - 1], &items[used]));
    }
    return used;
}

/* Fetches the rows of those stops that do not have enough. */
static status fetch(tour *state, stop *stops, size_t count, int64_t whole_max, item_list *keeper,
                    error *err)
{
    table_ref *refs = memory_new(count, sizeof *refs);
    stop **askers = memory_new(count, sizeof *askers);
    item_list_keep(keeper, refs, free);
    item_list_keep(keeper, askers, free);

    size_t asked = 0;
    for (stop *at = stops; at < stops + count; at++) {
        if (!has_enough(state, at)) {
            at->row = NULL;
            askers[asked] = at;
            refs[asked++] = (table_ref){.tenant = at->items->tenant, .key = at->items->position};
        }
    }
    table_rows *rows = NULL;
    if (asked > 0) {
        PASS(state->table->engine->fetch(state->table->server, refs, asked, whole_max, &rows, err));
    }
    if (rows != NULL) {
        table_rows_keep(rows, keeper);
        for (const table_row *row = rows->at; row < rows->at + rows->count; row++) {
            askers[row->asked]->row = row;
        }
    }
    return ST_OK;
}

/* Values that have grown much since they were listed come as heads, so a batch stays small. */
static int64_t choose_whole_max(const tour *state)
{
    uint64_t largest = 0;
    for (size_t i = 0; i < state->stop_count && !state->guest->heads_only; i++) {
        for (size_t n = 0; n < state->stops[i].count; n++) {
            largest = MAX_OF(largest, state->stops[i].items[n].size);
        }
    }
    return (int64_t)MIN_OF(largest * 3 / 2 + TABLE_WHOLE_MAX_MIN, TABLE_VALUE_SIZE_MAX);
}

static status show_row(tour *state, const stop *at, error *err)
{
    const size_t columns = state->table->config.values.count;
    SCOPED(table_change) change = {
        .row = {.tenant = at->items->tenant, .key = at->items->position},
        .cells = memory_new(columns, sizeof(table_cell)),
        .cell_count = columns,
    };
    if (at->row != NULL) {
        change.row.version = at->row->version;
        change.row.digest = at->row->digest;
    }
    bool changed = false;
    for (item *subject = at->items; subject < at->items + at->count; subject++) {
        if (!is_due(subject)) {
            continue;
        }
        subject->outcome = at->row != NULL ? ITEM_PENDING : ITEM_GONE;
        if (at->row != NULL) {
            const size_t column = detail_of(subject)->column;
            table_cell *cell = &change.cells[column];
            PASS(table_show(&state->table->config, state->guest, subject, &at->row->values[column],
                            cell, err));
            changed = changed || cell->subject != NULL;
            state->change_bytes += cell->content.size;
        }
    }
    if (changed) {
        state->changes[state->change_count++] = change;
        change = (table_change){0};
    }
    return ST_OK;
}

static status commit(tour *state, error *err)
{
    const visitor *guest = state->guest;
    const table_batch batch = {state->changes, state->change_count, guest->proceed, guest->self};
    if (batch.count > 0) {
        PASS(state->table->engine->swap(state->table->server, &batch, err));
    }
    drop_changes(state);
    return ST_OK;
}

static status visit_stops(tour *state, error *err)
{
    PASS(state->guest->proceed(state->guest->self, err));
    item_list_clear(&state->fetched);
    PASS(fetch(state, state->stops, state->stop_count, choose_whole_max(state), &state->fetched,
               err));

    for (stop *at = state->stops; at < state->stops + state->stop_count; at++) {
        SCOPED(item_list) keeper = {0};
        if (at->row != NULL && !has_enough(state, at)) {
            PASS(state->guest->proceed(state->guest->self, err));
            PASS(fetch(state, at, 1, TABLE_VALUE_SIZE_MAX, &keeper, err));
        }
        PASS(show_row(state, at, err));
        if (state->change_bytes >= TABLE_BATCH_BYTES) {
            PASS(commit(state, err));
        }
    }
    return commit(state, err);
}

status table_visit(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    const size_t rows_max = MIN_OF(count, TABLE_BATCH_ROWS);
    SCOPED(tour) state = {
        .table = self,
        .guest = guest,
        .stops = memory_new(rows_max, sizeof(stop)),
        .changes = memory_new(rows_max, sizeof(table_change)),
    };
    for (size_t used = 0; used < count;) {
        used += plan_stops(&state, items + used, count - used);
        PASS(visit_stops(&state, err));
    }
    return ST_OK;
}
