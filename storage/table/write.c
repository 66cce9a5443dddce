/* Creating and overwriting values, a batch for each column. */
#include "base/text.h"
#include "storage/table/name.h"
#include "storage/table/slots.h"

enum {
    ROWS_MAX = 512
};

typedef struct {
    table_change at[ROWS_MAX];
    size_t count;
} column_changes;

typedef struct {
    const table_source *table;
    const source_batch *batch;
    item_list items; /* whose details point to their columns' changes */
    column_changes *columns;
    size_t bytes;
} writing;

static void drop_changes(writing *state)
{
    for (size_t i = 0; i < state->table->config.values.count; i++) {
        column_changes *changes = &state->columns[i];
        while (changes->count > 0) {
            table_change_clear(&changes->at[--changes->count]);
        }
    }
    state->bytes = 0;
}

static void writing_clear(writing *state)
{
    drop_changes(state);
    free(state->columns);
    item_list_clear(&state->items);
}

static status commit(writing *state, error *err)
{
    const table_source *table = state->table;
    for (size_t i = 0; i < table->config.values.count; i++) {
        column_changes *changes = &state->columns[i];
        const table_batch batch = {changes->at, changes->count, state->batch->proceed,
                                   state->batch->self};
        if (batch.count > 0) {
            PASS(table->engine->put(table->server, i, &batch, err));
        }
    }
    drop_changes(state);
    return ST_OK;
}

static status read_content(const new_item *from, buf *content, error *err)
{
    for (bool last = false; !last;) {
        span bytes = NO_SPAN;
        PASS(from->content.read(from->content.self, &bytes, &last, err));
        if (bytes.size > TABLE_VALUE_SIZE_MAX - content->size) {
            return FAIL_HINT(err, ST_USAGE, "keep large items in a dir or s3 source",
                             "it is larger than the limit of %s",
                             text_bytes(TABLE_VALUE_SIZE_MAX).text);
        }
        buf_append(content, bytes);
    }
    return ST_OK;
}

static bool has_room_for(const column_changes *changes, span key)
{
    for (size_t i = 0; i < changes->count; i++) {
        if (span_equal(changes->at[i].row.key, key)) {
            return false;
        }
    }
    return changes->count < ROWS_MAX;
}

static status add_item(writing *state, item *subject, const new_item *from, error *err)
{
    column_changes *changes = subject->detail;
    if (state->bytes >= TABLE_BATCH_BYTES || !has_room_for(changes, subject->position)) {
        PASS(commit(state, err));
    }
    const size_t columns = state->table->config.values.count;
    table_cell *cells = memory_new(columns, sizeof *cells);
    changes->at[changes->count++] =
        (table_change){{.tenant = subject->tenant, .key = subject->position}, cells, columns};

    table_cell *cell = &cells[changes - state->columns];
    *cell = (table_cell){.subject = subject, .key_id = state->batch->key_id};
    TRY(read_content(from, &cell->content, err), err, "%s", subject->name);
    state->bytes += cell->content.size;
    return ST_OK;
}

status table_write(void *self, const source_batch *batch, error *err)
{
    const table_source *table = self;
    SCOPED(writing) state = {
        .table = table,
        .batch = batch,
        .columns = memory_new(table->config.values.count, sizeof(column_changes)),
    };
    for (size_t i = 0; i < batch->count; i++) {
        const char *name = batch->items[i].name;
        SCOPED(buf) key = {0};
        size_t column = 0;
        PASS(table_name_parse(&table->config, batch->tenant, name, &key, &column, err));
        item_list_add(&state.items, batch->tenant, name, buf_span(&key), 0)->detail =
            &state.columns[column];
    }
    for (size_t i = 0; i < batch->count; i++) {
        PASS(add_item(&state, &state.items.at[i], &batch->items[i], err));
    }
    return commit(&state, err);
}
