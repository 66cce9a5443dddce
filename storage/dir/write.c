/* Creating and overwriting files. */
#include "storage/dir/attributes.h"
#include "storage/dir/slots.h"
#include "storage/dir/stage.h"

static status copy_content(reader content, sink out, error *err)
{
    for (bool last = false; !last;) {
        span bytes = NO_SPAN;
        PASS(content.read(content.self, &bytes, &last, err));
        PASS(out.write(out.self, bytes, last, err));
    }
    return ST_OK;
}

static status stage_item(stage *changes, item *subject, reader content, error *err)
{
    int folder = -1;
    PASS(stage_enter(changes, subject, &folder, err));

    SCOPED(descriptor) old = -1;
    struct stat info;
    const status opened = tree_open_file(folder, tree_leaf(subject->name), &old, &info, err);
    if (opened != ST_OK && opened != ST_NOT_FOUND) {
        return opened == ST_CONFLICT ? ST_RETRY : opened;
    }

    SCOPED(draft) file = NO_DRAFT;
    PASS(draft_create(folder, opened == ST_OK ? 0600 : 0666, &file, err));
    PASS(copy_content(content, draft_sink(&file), err));
    if (opened == ST_OK) {
        PASS(attributes_copy(old, &info, file.fd, &file.info, err));
    }
    stage_add(changes, subject, &file, NULL);
    return ST_OK;
}

static status commit(stage *changes, const item *items, size_t count, error *err)
{
    PASS(stage_commit(changes, err));
    for (const item *next = items; next < items + count; next++) {
        if (next->outcome == ITEM_CONFLICT) {
            return FAIL_HINT(err, ST_RETRY, "`lslocks` shows which process holds it",
                             "%s: another process keeps its folder locked", next->name);
        }
        if (next->outcome != ITEM_REPLACED) {
            return FAIL(err, ST_FAILED, "%s: %s", next->name, next->problem);
        }
    }
    return ST_OK;
}

status dir_write(void *self, const source_batch *batch, error *err)
{
    SCOPED(item_list) items = {0};
    for (size_t i = 0; i < batch->count; i++) {
        item_list_add(&items, batch->tenant, batch->items[i].name, NO_SPAN, 0);
    }

    const stage_options options = {
        .tree = self,
        .makes_folders = true,
        .proceed = batch->proceed,
        .self = batch->self,
    };
    AUTO(stage) changes = NULL;
    PASS(stage_open(&options, &changes, err));

    size_t committed = 0;
    for (size_t i = 0; i < items.count; i++) {
        TRY(stage_item(changes, &items.at[i], batch->items[i].content, err), err, "%s",
            items.at[i].name);
        if (stage_is_full(changes) || i + 1 == items.count) {
            PASS(commit(changes, &items.at[committed], i + 1 - committed, err));
            committed = i + 1;
        }
    }
    return ST_OK;
}
