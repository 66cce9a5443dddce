#include "storage/whole.h"

#include "base/text.h"

enum {
    LIST_PAGE_ITEMS = 1000,
    READ_ROUNDS = 10,
};

typedef struct {
    const whole_call *call;
    item *items;
    plan_action action;

    size_t limit;
    buf *contents;

    const span *before;
    const span *after;
    span *unseen; /* of before, for each item */
    bool *differs;
} handling;

static status proceed(void *self, error *err)
{
    const whole_call *call = ((const handling *)self)->call;
    return call->proceed != NULL ? call->proceed(call->self, err) : ST_OK;
}

status whole_list(const whole_call *call, source_range how, item_list *items, error *err)
{
    source_range range = {
        .tenant = call->tenant,
        .limit = LIST_PAGE_ITEMS,
        .versions = how.versions,
        .tidy = how.tidy,
    };
    for (bool more = true; more;) {
        PASS(proceed(&(handling){.call = call}, err));
        PASS(source_list(call->store, &range, items, &more, err));
        range.after = more ? items->at[items->count - 1].position : NO_SPAN;
    }
    return ST_OK;
}

static status check_size(const handling *work, uint64_t size, error *err)
{
    if (size > work->limit) {
        return FAIL(err, ST_CORRUPT, "is larger than %s", text_bytes(work->limit).text);
    }
    return ST_OK;
}

static status look(void *self, item *subject, span head, item_plan *plan, error *err)
{
    handling *work = self;
    const size_t index = (size_t)(subject - work->items);
    plan->action = work->action;
    if (work->action == PLAN_REPLACE) {
        work->unseen[index] = work->before[index];
        *plan = (item_plan){PLAN_REPLACE, work->after[index].size, "", .stream = subject};
    } else if (work->action == PLAN_READ) {
        buf_truncate(&work->contents[index], 0);
        plan->stream = subject;
        return check_size(work, subject->size, err);
    } else if (work->action == PLAN_LEAVE) {
        buf_truncate(&work->contents[index], 0);
        buf_append(&work->contents[index], head);
    }
    return ST_OK;
}

static status feed(void *self, void *stream, span bytes, bool last, sink out, error *err)
{
    handling *work = self;
    const size_t index = (size_t)((item *)stream - work->items);
    if (work->action == PLAN_READ) {
        PASS(check_size(work, work->contents[index].size + bytes.size, err));
        buf_append(&work->contents[index], bytes);
        return ST_OK;
    }
    span *unseen = &work->unseen[index];
    if (!span_equal(span_take(unseen, bytes.size), bytes) || (last && unseen->size > 0)) {
        work->differs[index] = true;
        return FAIL(err, ST_CORRUPT, "has changed");
    }
    return last ? out.write(out.self, work->after[index], true, err) : ST_OK;
}

static void release(void *self, void *stream)
{
    (void)self;
    (void)stream;
}

static status visit(handling *work, size_t count, error *err)
{
    const visitor guest = {
        .look = look,
        .feed = feed,
        .release = release,
        .proceed = proceed,
        .self = work,
        .heads_only = work->action == PLAN_LEAVE || work->action == PLAN_DELETE,
        .offline = work->call->offline,
    };
    return count > 0 ? source_visit(work->call->store, work->items, count, &guest, err) : ST_OK;
}

status whole_read(const whole_call *call, item *items, size_t count, size_t limit, buf *contents,
                  error *err)
{
    handling work = {
        .call = call,
        .items = items,
        .action = limit == WHOLE_HEADS ? PLAN_LEAVE : PLAN_READ,
        .limit = limit,
        .contents = contents,
    };
    for (unsigned round = 0; round < READ_ROUNDS; round++) {
        PASS(visit(&work, count, err));
        if (items_count_outcome(items, count, ITEM_CONFLICT) == 0) {
            break;
        }
    }
    return ST_OK;
}

status whole_swap(const whole_call *call, item *items, size_t count, const span *before,
                  const span *after, error *err)
{
    handling work = {
        .call = call,
        .items = items,
        .action = PLAN_REPLACE,
        .before = before,
        .after = after,
        .unseen = memory_new(count, sizeof(span)),
        .differs = memory_new(count, sizeof(bool)),
    };
    const status result = visit(&work, count, err);
    for (size_t i = 0; i < count; i++) {
        if (work.differs[i] && items[i].outcome == ITEM_FAILED) {
            free(TAKE(items[i].problem));
            items[i].outcome = ITEM_CONFLICT;
        }
    }
    free(work.unseen);
    free(work.differs);
    return result;
}

status whole_delete(const whole_call *call, item *items, size_t count, error *err)
{
    return visit(&(handling){.call = call, .items = items, .action = PLAN_DELETE}, count, err);
}

status whole_require(const item *items, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome == ITEM_FAILED) {
            return FAIL(err, ST_CORRUPT, "%s: %s", items[i].name, items[i].problem);
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome == ITEM_CONFLICT) {
            return FAIL(err, ST_RETRY, "%s is being changed by someone else", items[i].name);
        }
    }
    return ST_OK;
}

status whole_get(const whole_call *call, const char *name, size_t limit, buf *content, bool *found,
                 error *err)
{
    SCOPED(item_list) one = {0};
    *found = false;
    const status result = source_find(call->store, call->tenant, name, &one, err);
    if (result != ST_OK) {
        return result == ST_NOT_FOUND ? ST_OK : result;
    }
    PASS(whole_read(call, one.at, 1, limit, content, err));
    *found = one.at[0].outcome == ITEM_LEFT;
    return whole_require(one.at, 1, err);
}

static status read_span(void *self, span *bytes, bool *last, error *err)
{
    (void)err;
    *bytes = *(const span *)self;
    *last = true;
    return ST_OK;
}

status whole_write(const whole_call *call, const char *const *item_names, const span *contents,
                   size_t count, error *err)
{
    if (count == 0) {
        return ST_OK;
    }
    new_item *items = memory_new(count, sizeof *items);
    for (size_t i = 0; i < count; i++) {
        items[i] = (new_item){item_names[i], contents[i].size, {read_span, (void *)&contents[i]}};
    }
    handling work = {.call = call};
    const source_batch batch = {call->tenant, "", items, count, proceed, .self = &work};
    const status result = source_write(call->store, &batch, err);
    free(items);
    return result;
}

status whole_put(const whole_call *call, const char *name, span content, error *err)
{
    return whole_write(call, &name, &content, 1, err);
}
