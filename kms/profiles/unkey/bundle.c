#include "kms/profiles/unkey/bundle.h"

#include <string.h>

#include "base/encoding.h"
#include "base/text.h"
#include "storage/driver.h"
#include "storage/table/show.h"
#include "storage/whole.h"

enum {
    BATCH_ROWS = 32,
    JSON_VALUES_MAX = 20000,
};

static const char MEMBER[] = "secrets";
static const char NOT_A_BUNDLE[] = "is not the JSON in which a deployment keeps its variables";

/* Rows that are being worked on. They are copies, which own nothing but their problem. */
typedef struct {
    item rows[BATCH_ROWS];
    buf texts[BATCH_ROWS];
    buf fresh[BATCH_ROWS];
    size_t count;
} batch;

static void batch_clear(batch *work)
{
    for (size_t i = 0; i < work->count; i++) {
        free(work->rows[i].problem);
        buf_clear(&work->texts[i]);
        buf_clear(&work->fresh[i]);
    }
    work->count = 0;
}

json_t *unkey_bundle_parse(span text)
{
    if (text.size == 0) {
        return json_object();
    }
    if (json_count_values(text) > JSON_VALUES_MAX) {
        return NULL;
    }
    AUTO(json_t) bundle =
        json_loadb((const char *)text.data, text.size, JSON_REJECT_DUPLICATES, NULL);
    json_t *variables = json_object_get(bundle, MEMBER);
    if (!json_is_object(bundle) ||
        json_object_size(bundle) != (json_is_object(variables) ? 1 : 0)) {
        return NULL;
    }
    const char *name = NULL;
    json_t *value = NULL;
    json_object_foreach (variables, name, value) {
        if (!json_is_string(value)) {
            return NULL;
        }
    }
    return TAKE(bundle);
}

static void release_rows(void *rows)
{
    item_list_clear(rows);
    free(rows);
}

static item_list *keep_rows(item_list *items)
{
    item_list *rows = memory_new(1, sizeof *rows);
    item_list_keep(items, rows, release_rows);
    return rows;
}

/* An item's detail is its row. */
static void add_variables(item *row, const item *read, span text, item_list *items)
{
    AUTO(json_t) bundle = read->outcome == ITEM_LEFT ? unkey_bundle_parse(text) : NULL;
    if (bundle == NULL && read->outcome != ITEM_GONE) {
        item_fail(item_list_add(items, row->tenant, row->name, row->position, row->size), "%s",
                  read->problem != NULL ? read->problem : NOT_A_BUNDLE);
    }
    const char *name = NULL;
    json_t *value = NULL;
    json_object_foreach (json_object_get(bundle, MEMBER), name, value) {
        AUTO(char) full = string_format("%s/%s", row->name, name);
        item_list_add(items, row->tenant, full, row->position, json_string_length(value) * 3 / 4)
            ->detail = row;
    }
}

static status bundle_list(void *self, const source_range *range, item_list *items, bool *more,
                          error *err)
{
    const size_t first = items->count;
    source_range rest = *range;
    rest.limit = MIN_OF(range->limit, BATCH_ROWS);
    rest.will_visit = true;
    SCOPED(buf) after = {0};
    do {
        SCOPED(item_list) keeper = {0};
        SCOPED(batch) work = {0};
        item_list *rows = keep_rows(&keeper);
        PASS(source_list(self, &rest, rows, more, err));
        for (; work.count < rows->count; work.count++) {
            work.rows[work.count] = rows->at[work.count];
        }
        PASS(whole_read(&(whole_call){.store = self}, work.rows, work.count, UNKEY_BUNDLE_SIZE_MAX,
                        work.texts, err));

        const size_t before = items->count;
        for (size_t i = 0; i < work.count; i++) {
            add_variables(&rows->at[i], &work.rows[i], buf_span(&work.texts[i]), items);
            buf_truncate(&after, 0);
            buf_append(&after, rows->at[i].position);
        }
        rest.after = buf_span(&after);
        if (items->count > before) {
            *keep_rows(items) = *rows;
            *rows = (item_list){0};
        }
    } while (*more && items->count == first);
    return ST_OK;
}

static status bundle_check_name(const void *self, const char *tenant, const char *name, error *err)
{
    (void)self;
    (void)tenant;
    if (strchr(name, '/') == NULL) {
        return FAIL_HINT(err, ST_USAGE, "write it as <pk>/<variable>",
                         "the name \"%.300s\" has no slash", name);
    }
    return ST_OK;
}

static status bundle_find(void *self, const char *tenant, const char *name, item_list *items,
                          error *err)
{
    AUTO(char) row_name = string_copy_part(name, strcspn(name, "/"));
    item_list *rows = keep_rows(items);
    PASS(source_find(self, tenant, row_name, rows, err));
    item_list_add(items, tenant, name, rows->at->position, 0)->detail = rows->at;
    return ST_OK;
}

static bool is_due(const item *subject)
{
    return subject->outcome == ITEM_PENDING || subject->outcome == ITEM_CONFLICT;
}

/* Changes the variable if the visitor wants. Its item stays pending, with size 0 if it is erased.
 */
static status show_variable(json_t *variables, item *subject, const visitor *guest, bool *changed,
                            error *err)
{
    const char *name = subject->name + strlen(((const item *)subject->detail)->name) + 1;
    const char *text = json_get_text(variables, name);
    subject->outcome = text != NULL ? ITEM_PENDING : ITEM_GONE;
    if (text == NULL) {
        return ST_OK;
    }
    const table_value value = {span_of_text(text), strlen(text), .is_text = true};
    table_cell cell = {0};
    const status result = table_show(&(table_config){0}, guest, subject, &value, &cell, err);
    SCOPED(buf) content = cell.content;
    SCOPED(buf) fresh = {0};
    if (result != ST_OK || cell.subject == NULL) {
        return result;
    }
    *changed = true;
    base64_encode(buf_span(&content), &fresh);
    if (cell.erase) {
        subject->size = 0;
        json_object_del(variables, name);
    } else {
        json_object_set_new(variables, name, json_string(buf_text(&fresh)));
    }
    return ST_OK;
}

/* Shows those items that are in the batch's row, and makes the row pending if one has changed. */
static status show_row(batch *work, size_t index, item *items, size_t count, const visitor *guest,
                       error *err)
{
    item *row = &work->rows[index];
    AUTO(json_t) bundle =
        row->outcome == ITEM_LEFT ? unkey_bundle_parse(buf_span(&work->texts[index])) : NULL;
    bool changed = false;
    for (item *subject = items; subject < items + count; subject++) {
        if (!is_due(subject)) {
            continue;
        }
        if (bundle == NULL && row->outcome != ITEM_GONE) {
            item_fail(subject, "%s", row->problem != NULL ? row->problem : NOT_A_BUNDLE);
        } else {
            PASS(show_variable(json_object_get(bundle, MEMBER), subject, guest, &changed, err));
        }
    }
    if (changed) {
        const size_t size = json_dumpb(bundle, NULL, 0, JSON_COMPACT);
        json_dumpb(bundle, (char *)buf_extend(&work->fresh[index], size), size, JSON_COMPACT);
        row->outcome = ITEM_PENDING;
    }
    return ST_OK;
}

static void settle(const item *row, item *items, size_t count)
{
    for (item *subject = items; subject < items + count; subject++) {
        if (subject->outcome == ITEM_PENDING && row->outcome == ITEM_FAILED) {
            item_fail(subject, "%s", row->problem);
        } else if (subject->outcome == ITEM_PENDING) {
            const bool is_erased = row->outcome == ITEM_REPLACED && subject->size == 0;
            subject->outcome = is_erased ? ITEM_DELETED : row->outcome;
        }
    }
}

/* The items of row i are those from starts[i] until starts[i + 1]. */
static status visit_batch(source *rows, batch *work, item *items, const size_t *starts,
                          const visitor *guest, error *err)
{
    const whole_call call = {rows, NULL, guest->proceed, guest->self, guest->offline};
    span before[BATCH_ROWS];
    span after[BATCH_ROWS];
    PASS(whole_read(&call, work->rows, work->count, UNKEY_BUNDLE_SIZE_MAX, work->texts, err));
    for (size_t i = 0; i < work->count; i++) {
        PASS(show_row(work, i, items + starts[i], starts[i + 1] - starts[i], guest, err));
        before[i] = buf_span(&work->texts[i]);
        after[i] = buf_span(&work->fresh[i]);
    }
    const status result = whole_swap(&call, work->rows, work->count, before, after, err);
    for (size_t i = 0; i < work->count; i++) {
        settle(&work->rows[i], items + starts[i], starts[i + 1] - starts[i]);
    }
    return result;
}

static status bundle_visit(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    for (size_t next = 0; next < count;) {
        SCOPED(batch) work = {0};
        size_t starts[BATCH_ROWS + 1] = {0};
        for (const item *row = NULL; next < count; next++) {
            if (!is_due(&items[next]) || items[next].detail == row) {
                continue;
            }
            if (work.count == BATCH_ROWS) {
                break;
            }
            row = items[next].detail;
            starts[work.count] = next;
            work.rows[work.count++] = *row;
        }
        starts[work.count] = next;
        PASS(visit_batch(self, &work, items, starts, guest, err));
    }
    return ST_OK;
}

static void bundle_close(void *self)
{
    source_free(self);
}

static status bundle_marker(void *self, bool create, buf *marker, error *err)
{
    return source_marker(self, create, marker, err);
}

static status bundle_check_replace(void *self, bool offline, error *err)
{
    return source_check_replace(self, offline, err);
}

static status bundle_write(void *self, const source_batch *new_items, error *err)
{
    (void)self;
    (void)new_items;
    return FAIL(err, ST_USAGE, "only Unkey adds variables to a deployment");
}

static status bundle_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    return source_open_write(self, tenant, oldest, err);
}

source *unkey_bundle_source(source *rows)
{
    static const source_driver DRIVER = {
        .type = "table",
        .close = bundle_close,
        .marker = bundle_marker,
        .check_replace = bundle_check_replace,
        .check_name = bundle_check_name,
        .list = bundle_list,
        .find = bundle_find,
        .visit = bundle_visit,
        .write = bundle_write,
        .open_write = bundle_open_write,
    };

    return source_of(&DRIVER, rows, source_describe(rows));
}
