/*
 * The named secrets as a source. A table source would not do: it would take a restored key database
 * for another place, need the right to see all sessions, and leave purged rows their names.
 */
#include "kms/native/internal.h"
#include "kms/native/secret_source.sql.h"
#include "kms/secret_store.h"
#include "storage/driver.h"

enum {
    PAGE_ITEMS = 1024,
    BATCH_ITEMS = 128,
};

/* Replacements and deletions that go in one statement. */
typedef struct {
    item *subjects[BATCH_ITEMS];
    pg_array tenants;
    pg_array names;
    pg_array before;
    pg_array after;
} change_batch;

static void change_batch_clear(change_batch *batch)
{
    pg_array_clear(&batch->tenants);
    pg_array_clear(&batch->names);
    pg_array_clear(&batch->before);
    pg_array_clear(&batch->after);
}

static void secrets_close(void *self)
{
    (void)self;
}

static status secrets_marker(void *self, bool create, buf *marker, error *err)
{
    (void)create;
    const native_keyring *ring = self;
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(ring->db, SQL_SECRETS_ARE_POSSIBLE, NULL, 0, &rows, err));
    if (!pg_get_bool(rows, 0, 0)) {
        return FAIL(err, ST_NOT_FOUND, "no key has the purpose secret");
    }
    buf_append_text(marker, SECRET_SOURCE_NAME);
    return ST_OK;
}

static status secrets_check_replace(void *self, bool offline, error *err)
{
    (void)self;
    (void)offline;
    (void)err;
    return ST_OK;
}

static status secrets_check_name(const void *self, const char *tenant, const char *name, error *err)
{
    (void)self;
    return FAIL_HINT(err, ST_USAGE, "`keyturn secret` reads and writes secrets",
                     "%s/%s is not an ordinary item", tenant, name);
}

/* See kms/secret_store.h for why there is none. */
static status secrets_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    (void)self;
    (void)tenant;
    (void)err;
    oldest->found = false;
    return ST_OK;
}

static char *name_at(span position)
{
    return position.data != NULL ? string_copy_part((const char *)position.data, position.size)
                                 : NULL;
}

static status secrets_page(void *self, const source_range *range, item_list *items, bool *more,
                           error *err)
{
    const native_keyring *ring = self;
    const size_t limit = MAX_OF(range->limit, 1);
    AUTO(char) after = name_at(range->after);
    AUTO(char) until = name_at(range->until);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_SECRETS_PAGE, &rows, err, pg_text(range->tenant),
                  pg_text(after != NULL ? after : ""), pg_text(until), pg_int((int64_t)limit + 1)));

    *more = pg_count(rows) > limit;
    for (size_t row = 0; row < MIN_OF(pg_count(rows), limit); row++) {
        const char *name = pg_get_text(rows, row, 0);
        item_list_add(items, range->tenant, name, span_of_text(name),
                      (uint64_t)pg_get_int(rows, row, 1));
    }
    return ST_OK;
}

static status follow_plan(const visitor *guest, item *subject, span sealed, change_batch *changes,
                          error *err)
{
    item_plan plan = {0};
    SCOPED(buf) replacement = {0};
    subject->size = sealed.size;
    PASS(guest->look(guest->self, subject,
                     span_of(sealed.data, MIN_OF(sealed.size, visitor_head_size(guest))), &plan,
                     err));
    if (plan.action == PLAN_READ || plan.action == PLAN_REPLACE) {
        const sink out = plan.action == PLAN_READ ? sink_to_nowhere() : sink_to_buf(&replacement);
        const status result = guest->feed(guest->self, plan.stream, sealed, true, out, err);
        guest->release(guest->self, plan.stream);
        PASS(result);
    }
    if (plan.action == PLAN_LEAVE || plan.action == PLAN_READ) {
        subject->outcome = ITEM_LEFT;
        return ST_OK;
    }
    if (plan.action == PLAN_REPLACE &&
        (replacement.size == 0 || replacement.size != plan.new_size)) {
        return FAIL(err, ST_CORRUPT, "its replacement is not of the size that was planned");
    }
    changes->subjects[changes->tenants.count] = subject;
    pg_array_add(&changes->tenants, pg_text(subject->tenant));
    pg_array_add(&changes->names, pg_text(subject->name));
    pg_array_add(&changes->before, pg_bytes(sealed));
    pg_array_add(&changes->after, pg_bytes(buf_span(&replacement)));
    return ST_OK;
}

static status commit(native_keyring *ring, const visitor *guest, change_batch *changes, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) made = NULL;
    PASS(native_begin(ring, &txn, err));
    PASS(PG_QUERY(txn, SQL_SECRETS_SHARE_TENANTS, NULL, err, pg_list(&changes->tenants)));
    PASS(PG_QUERY(txn, SQL_SECRETS_SWAP, &made, err, pg_list(&changes->tenants),
                  pg_list(&changes->names), pg_list(&changes->before), pg_list(&changes->after)));
    PASS(guest->proceed(guest->self, err));
    PASS(pg_commit(txn, err));

    for (size_t i = 0; i < changes->tenants.count; i++) {
        changes->subjects[i]->outcome = ITEM_CONFLICT;
    }
    for (size_t row = 0; row < pg_count(made); row++) {
        changes->subjects[pg_get_int(made, row, 0) - 1]->outcome =
            pg_get_bool(made, row, 1) ? ITEM_REPLACED : ITEM_DELETED;
    }
    return ST_OK;
}

static status fetch(const native_keyring *ring, item *const *due, size_t count, pg_rows **rows,
                    error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) secret_names = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < count; i++) {
        pg_array_add(&tenants, pg_text(due[i]->tenant));
        pg_array_add(&secret_names, pg_text(due[i]->name));
    }
    return PG_QUERY(ring->db, SQL_SECRETS_FETCH, rows, err, pg_list(&tenants),
                    pg_list(&secret_names));
}

static status visit_batch(native_keyring *ring, item *const *due, size_t count,
                          const visitor *guest, error *err)
{
    AUTO(pg_rows) rows = NULL;
    SCOPED(change_batch) changes = {
        .tenants = {.element = PG_TYPE_TEXT},
        .names = {.element = PG_TYPE_TEXT},
        .before = {.element = PG_TYPE_BYTEA},
        .after = {.element = PG_TYPE_BYTEA},
    };
    PASS(guest->proceed(guest->self, err));
    PASS(fetch(ring, due, count, &rows, err));

    for (size_t i = 0; i < count; i++) {
        const span sealed = pg_get_bytes(rows, i, 0);
        due[i]->outcome = sealed.data != NULL ? ITEM_PENDING : ITEM_GONE;
        const status result =
            sealed.data != NULL ? follow_plan(guest, due[i], sealed, &changes, err) : ST_OK;
        if (result == ST_CORRUPT) {
            item_fail(due[i], "%s", err->message);
        } else {
            PASS(result);
        }
    }
    return changes.tenants.count > 0 ? commit(ring, guest, &changes, err) : ST_OK;
}

static status secrets_visit(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    item *due[BATCH_ITEMS];
    size_t gathered = 0;
    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome == ITEM_PENDING || items[i].outcome == ITEM_CONFLICT) {
            due[gathered++] = &items[i];
        }
        if (gathered == BATCH_ITEMS || (gathered > 0 && i + 1 == count)) {
            PASS(visit_batch(self, due, gathered, guest, err));
            gathered = 0;
        }
    }
    return ST_OK;
}

/* No name passes check_name, so nothing gets as far as find or write. */
static const source_driver SECRETS_DRIVER = {
    .type = "built-in",
    .close = secrets_close,
    .marker = secrets_marker,
    .check_replace = secrets_check_replace,
    .check_name = secrets_check_name,
    .list = secrets_page,
    .visit = secrets_visit,
    .open_write = secrets_open_write,
};

source *secret_store_source(custody *keeper)
{
    static const source_info INFO = {
        .name = SECRET_SOURCE_NAME,
        .location = "the key database",
        .noun = "secret",
        .page_items = PAGE_ITEMS,
        .shares_open_writes = true,
    };
    return source_of(&SECRETS_DRIVER, keeper->ring, &INFO);
}
