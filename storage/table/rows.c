#include "storage/table/rows.h"

#include "base/encoding.h"
#include "storage/visitor.h"

void table_rows_free(table_rows *rows)
{
    rows->release(rows->result);
    buf_clear(&rows->keys);
    free(rows->values);
    free(rows->at);
    free(rows);
}

static void release_rows(void *rows)
{
    table_rows_free(rows);
}

void table_rows_keep(table_rows *rows, item_list *items)
{
    item_list_keep(items, rows, release_rows);
}

void table_change_clear(table_change *change)
{
    for (size_t i = 0; i < change->cell_count; i++) {
        buf_clear(&change->cells[i].content);
    }
    free(change->cells);
    *change = (table_change){0};
}

void table_change_settle(const table_change *change, item_outcome outcome)
{
    for (const table_cell *cell = change->cells; cell < change->cells + change->cell_count;
         cell++) {
        if (cell->subject != NULL) {
            free(TAKE(cell->subject->problem));
            cell->subject->outcome =
                outcome == ITEM_REPLACED && cell->erase ? ITEM_DELETED : outcome;
        }
    }
}

void table_change_fail(const table_change *change, const char *problem)
{
    for (size_t i = 0; i < change->cell_count; i++) {
        if (change->cells[i].subject != NULL) {
            item_fail(change->cells[i].subject, "%s", problem);
        }
    }
}

bool table_value_is_whole(const table_value *value)
{
    return value->stored.size >= value->stored_size;
}

static bool is_line_end(uint8_t c)
{
    return c == '\n' || c == '\r';
}

static span trim_end(span text, bool padding_too)
{
    for (; text.size > 0; text.size--) {
        const uint8_t last = text.data[text.size - 1];
        if (!is_line_end(last) && last != ' ' && last != '\t' && !(padding_too && last == '=')) {
            break;
        }
    }
    return text;
}

uint64_t table_value_size(const table_value *value)
{
    if (!value->is_text) {
        return value->stored_size;
    }
    if (!table_value_is_whole(value)) {
        return (value->digits > 0 ? value->digits : value->stored_size) * 3 / 4;
    }
    const span text = trim_end(value->stored, true);
    uint64_t digits = 0;
    for (size_t i = 0; i < text.size; i++) {
        digits += !is_line_end(text.data[i]);
    }
    return digits * 3 / 4;
}

bool table_value_decode(const table_value *value, buf *content)
{
    const size_t head_digits = (ITEM_HEAD_SIZE + 2) / 3 * 4;
    const bool is_whole = table_value_is_whole(value);
    const span text = trim_end(value->stored, false);
    if (!value->is_text || text.size == 0) {
        return false;
    }

    SCOPED(buf) digits = {0};
    uint8_t *next = buf_extend(&digits, text.size);
    for (size_t i = 0; i < text.size; i++) {
        if (!is_line_end(text.data[i])) {
            *next++ = text.data[i];
        }
    }
    const size_t count = (size_t)(next - digits.data);
    if (!is_whole && count < head_digits) {
        return false;
    }
    return base64_decode(span_of(digits.data, is_whole ? count : head_digits), content);
}
