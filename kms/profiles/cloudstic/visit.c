/* Showing a repository's values to a visitor, and carrying out what it plans. */
#include "kms/profiles/cloudstic/carrier.h"
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/mend.h"
#include "kms/profiles/cloudstic/notes.h"
#include "kms/profiles/cloudstic/rekey.h"
#include "kms/profiles/cloudstic/view.h"

/* The visit of one tenant's items. Its keys are opened only if they turn out to be needed. */
typedef struct {
    const cs_site *site;
    size_t place;
    const visitor *guest;
    cs_spot spot;

    cs_tenant tenant;
    cs_sealer *own;
    cs_sealer *next; /* the copy's */
    cs_carrier *carrier;
} session;

static void session_clear(session *work)
{
    cs_carrier_auto_free(&work->carrier);
    cs_sealer_auto_free(&work->own);
    cs_sealer_auto_free(&work->next);
    cs_tenant_clear(&work->tenant);
}

/* What is to happen to one file. Its items that are still pending wait for that. */
typedef struct {
    const cs_file *file;
    buf *fresh; /* for each item: its plaintext, sealed */
    size_t sealed;
    size_t doomed;
} verdict;

static status open_own(session *work, error *err)
{
    if (work->own != NULL) {
        return ST_OK;
    }
    cs_tenant_clear(&work->tenant);
    PASS(cs_tenant_load(work->site, work->spot.tenant, &work->tenant, err));
    cs_tenant_heed(&work->tenant, work->spot.proceed, work->spot.self);
    return cs_tenant_sealer(&work->tenant, work->place, &work->own, err);
}

static status open_copy(session *work, const char *alias, error *err)
{
    const size_t there = 1 - work->place;
    const cs_repo *copy = &work->tenant.repos[there];
    if (!cs_repo_is_unfinished(copy) || !cs_repo_follows(copy, &work->tenant.repos[work->place]) ||
        !text_equal(copy->key.text, alias)) {
        return FAIL(err, ST_CORRUPT,
                    "is in a repository that is not being copied to the active key");
    }
    if (work->carrier == NULL) {
        PASS(cs_tenant_sealer(&work->tenant, there, &work->next, err));
        work->carrier = cs_carrier_new(&work->tenant.spots[there], work->own, work->next);
    }
    return ST_OK;
}

static status feed(const session *work, const item_plan *plan, span value, buf *out, error *err)
{
    return work->guest->feed(work->guest->self, plan->stream, value, true, sink_to_buf(out), err);
}

static status read_value(session *work, const item *subject, span value, const item_plan *plan,
                         error *err)
{
    const cs_detail *detail = subject->detail;
    const cs_object_kind kind = cs_object_kind_of(subject->name);
    if (detail->repo->obstacle[0] != '\0') {
        return FAIL(err, ST_CORRUPT, "is not read, since the repository %s",
                    detail->repo->obstacle);
    }
    if (kind == OBJECT_PACK) {
        return cs_pack_check(subject->name, value, err);
    }
    SCOPED(buf) stored = {0};
    PASS(feed(work, plan, value, &stored, err));
    if (kind != OBJECT_CHUNK) {
        return ST_OK;
    }
    PASS(open_own(work, err));
    return cs_object_check(subject->name, buf_span(&stored), work->own, err);
}

static status replace_value(session *work, const item *subject, span value, const item_plan *plan,
                            buf *fresh, error *err)
{
    const cs_detail *detail = subject->detail;
    if (detail->holding == HELD_ASIDE || subject->note != NULL) {
        return FAIL(err, ST_CORRUPT, "is no value that can be rewritten");
    }
    PASS(open_own(work, err));
    if (!cs_is_sealed(value)) {
        if (!text_equal(plan->key_id, detail->repo->key.text)) {
            return FAIL(err, ST_CORRUPT, "is plaintext in a repository that is being replaced");
        }
        TRY(cs_object_check(subject->name, value, work->own, err), err,
            "is neither encrypted nor sound plaintext");
        return feed(work, plan, value, fresh, err);
    }

    SCOPED(buf) sealed = {0};
    PASS(open_copy(work, plan->key_id, err));
    PASS(feed(work, plan, value, &sealed, err));
    if (detail->holding == HELD_HIDDEN) {
        return ST_OK;
    }
    return cs_carrier_add(work->carrier, subject->name, detail->holding == HELD_PACKED,
                          buf_span(&sealed), err);
}

static status follow_plan(session *work, verdict *fate, size_t index, span value,
                          const item_plan *plan, error *err)
{
    item *subject = &fate->file->items[index];
    if (plan->action == PLAN_DELETE) {
        fate->doomed++;
    } else if (plan->action == PLAN_REPLACE) {
        PASS(replace_value(work, subject, value, plan, &fate->fresh[index], err));
        fate->sealed += fate->fresh[index].size > 0;
    } else {
        PASS(plan->action == PLAN_READ ? read_value(work, subject, value, plan, err) : ST_OK);
        subject->outcome = ITEM_LEFT;
    }
    return ST_OK;
}

static status show_item(session *work, verdict *fate, size_t index, error *err)
{
    const visitor *guest = work->guest;
    item *subject = &fate->file->items[index];
    const cs_detail *detail = subject->detail;
    span value = NO_SPAN;
    PASS(cs_file_value(fate->file, subject, &value, err));

    const attribute key = {CS_KEY_ATTRIBUTE, detail->repo->key.text};
    subject->attributes = (attribute_list){&key, 1};
    subject->size = detail->entry != NULL ? value.size : fate->file->file.size;
    item_plan plan = {0};
    span rest = value;
    status result = guest->look(guest->self, subject, span_take(&rest, ITEM_HEAD_SIZE), &plan, err);
    if (result == ST_OK) {
        result = follow_plan(work, fate, index, value, &plan, err);
        if (plan.action == PLAN_READ || plan.action == PLAN_REPLACE) {
            guest->release(guest->self, plan.stream);
        }
    }
    subject->attributes = (attribute_list){0};
    return result;
}

/* A lock of Cloudstic's, or a slot that does not open, must not stop the other tenants. */
static bool is_local(status result)
{
    return result == ST_CORRUPT || result == ST_REFUSED;
}

static status show_file(session *work, verdict *fate, error *err)
{
    for (size_t i = 0; i < fate->file->count; i++) {
        item *subject = &fate->file->items[i];
        const status result =
            subject->outcome == ITEM_PENDING ? show_item(work, fate, i, err) : ST_OK;
        if (is_local(result)) {
            item_fail(subject, "%s", err->message);
        } else if (result != ST_OK) {
            return result;
        }
    }
    return ST_OK;
}

static void settle(const cs_file *file, const item *outcome)
{
    for (item *subject = file->items; subject < file->items + file->count; subject++) {
        if (subject->outcome == ITEM_PENDING) {
            cs_take_outcome(subject, outcome);
        }
    }
}

static status settle_as(const cs_file *file, status result, error *err)
{
    if (result != ST_OK && !is_local(result)) {
        return result;
    }
    settle(file, &(item){.outcome = result == ST_OK ? ITEM_REPLACED : ITEM_FAILED,
                         .problem = err->message});
    return ST_OK;
}

/* Deletes the files whose items are all to go, or swaps the loose ones that have been sealed. */
static status change_files(const session *work, const verdict *fates, size_t count, bool deletes,
                           error *err)
{
    const whole_call call = cs_call(&work->spot, AREA_ALL);
    item *files = memory_new(count, sizeof *files);
    span *before = memory_new(2 * count, sizeof *before);
    span *after = before + count;
    for (size_t i = 0; i < count; i++) {
        const cs_file *file = fates[i].file;
        const bool is_loose = ((const cs_detail *)file->items->detail)->entry == NULL;
        const bool is_due =
            deletes ? fates[i].doomed == file->count : fates[i].sealed > 0 && is_loose;
        files[i] = file->file;
        files[i].outcome = is_due ? ITEM_PENDING : ITEM_LEFT;
        before[i] = file->content;
        after[i] = buf_span(&fates[i].fresh[0]);
    }
    const status result = deletes ? whole_delete(&call, files, count, err)
                                  : whole_swap(&call, files, count, before, after, err);
    for (size_t i = 0; i < count; i++) {
        if (files[i].outcome != ITEM_LEFT) {
            settle(fates[i].file, &files[i]);
        }
        free(files[i].problem);
    }
    free(files);
    free(before);
    return result;
}

static status delete_files(const session *work, const verdict *fates, size_t count, error *err)
{
    PASS(change_files(work, fates, count, true, err));
    error why = {.message = "shares its pack with values that are not to be deleted"};
    for (size_t i = 0; i < count; i++) {
        PASS(settle_as(fates[i].file, ST_REFUSED, &why));
    }
    return ST_OK;
}

static status write_copies(const session *work, error *err)
{
    AUTO(json_t) note = json_object();
    PASS(cs_carrier_unload(work->carrier, note, err));
    return cs_note_write(&work->tenant.spots[1 - work->place], work->next, CS_COPY_NOTES, note,
                         err);
}

static status write_sealed(const session *work, const verdict *fates, size_t count, error *err)
{
    PASS(change_files(work, fates, count, false, err));
    for (const verdict *fate = fates; fate < fates + count; fate++) {
        if (fate->sealed > 0 && ((const cs_detail *)fate->file->items->detail)->entry != NULL) {
            const status result =
                cs_mend_pack(&work->spot, work->own, fate->file, fate->fresh, err);
            PASS(settle_as(fate->file, result, err));
        }
    }
    return ST_OK;
}

/* No visitor mixes deleting, rekeying and encrypting, so what is pending is all of one kind. */
static status carry_out(const session *work, const verdict *fates, size_t count, error *err)
{
    size_t pending = 0;
    size_t doomed = 0;
    for (size_t i = 0; i < count; i++) {
        pending += items_count_outcome(fates[i].file->items, fates[i].file->count, ITEM_PENDING);
        doomed += fates[i].doomed;
    }
    if (pending == 0 || doomed > 0) {
        return pending > 0 ? delete_files(work, fates, count, err) : ST_OK;
    }
    status result = cs_lock_hold(&work->spot, work->own, err);
    if (result == ST_OK) {
        result =
            work->carrier != NULL ? write_copies(work, err) : write_sealed(work, fates, count, err);
    }
    for (size_t i = 0; i < count; i++) {
        PASS(settle_as(fates[i].file, result, err));
    }
    return ST_OK;
}

static status handle_files(void *self, cs_file *files, size_t count, error *err)
{
    session *work = self;
    verdict *fates = memory_new(count, sizeof *fates);
    status result = ST_OK;
    for (size_t i = 0; i < count && result == ST_OK; i++) {
        fates[i] = (verdict){.file = &files[i], .fresh = memory_new(files[i].count, sizeof(buf))};
        result = show_file(work, &fates[i], err);
    }
    result = result == ST_OK ? carry_out(work, fates, count, err) : result;
    if (work->carrier != NULL) {
        cs_carrier_drop(work->carrier);
    }
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; fates[i].fresh != NULL && j < files[i].count; j++) {
            buf_clear(&fates[i].fresh[j]);
        }
        free(fates[i].fresh);
    }
    free(fates);
    return result;
}

status cs_visit(const cs_site *site, size_t place, item *items, size_t count, const visitor *guest,
                error *err)
{
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && text_equal(items[end].tenant, items[start].tenant)) {
            end++;
        }
        SCOPED(session) work = {
            .site = site,
            .place = place,
            .guest = guest,
            .spot = {site->places[place], items[start].tenant, guest->proceed, guest->self},
        };
        PASS(cs_read_files(&work.spot, items + start, end - start, guest->heads_only, handle_files,
                           &work, err));
    }
    return ST_OK;
}
