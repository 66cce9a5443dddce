#include "jobs/slots.h"

#include "base/log.h"
#include "jobs/erasure/slot_records.h"

enum {
    REWRAP_BATCH_SIZE = 5000
};

static status require_tenant(const workspace *space, const char *tenant, tenant_filter filter,
                             error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    return keyring_require_tenants(space->ring, &one, filter, err);
}

/* *found is left NULL unless the tenant has a slot of that name which has not been removed. */
static status find_named(const workspace *space, const char *tenant, const char *name,
                         json_t **found, error *err)
{
    AUTO(json_t) report = NULL;
    AUTO(json_t) wanted = statement_text(name);
    PASS(key_slots_report(space, tenant, &report, err));
    for (size_t i = 0; i < json_array_size(report) && *found == NULL; i++) {
        json_t *entry = json_array_get(report, i);
        if (json_equal(json_object_get(entry, "name"), wanted) &&
            !text_equal(json_get_text(entry, "state"), "removed")) {
            *found = json_incref(entry);
        }
    }
    return ST_OK;
}

/* A missing slot keeps its name, or whoever went to remove it would remove its sound namesake. */
static status check_addition(const workspace *space, const key_slot *slot, error *err)
{
    AUTO(json_t) namesake = NULL;
    PASS(require_tenant(space, slot->tenant, TENANTS_USABLE, err));
    PASS(slots_admit(space->keeper, slot, err));
    PASS(find_named(space, slot->tenant, slot->name, &namesake, err));
    if (namesake != NULL) {
        return FAIL_HINT(err, ST_REFUSED, "`keyturn slot remove` it first, or give another --name",
                         "the tenant \"%s\" has a slot \"%s\" on record that the key database "
                         "lacks, as after a restore or an add that was cut short",
                         slot->tenant, slot->name);
    }
    return ST_OK;
}

status key_slot_admit(const workspace *space, const key_slot *slot, error *err)
{
    PASS(space->ring->check_root(space->ring, NULL, err));
    return check_addition(space, slot, err);
}

/* The record comes first, so that no backup can have a slot that receipts do not know of. */
status key_slot_add(const workspace *space, const key_slot *slot, const slot_keys *keys, error *err)
{
    AUTO(pg) lock = NULL;
    AUTO(json_t) subject = slot_record_subject(slot);
    PASS(journal_lock(space->book, &lock, err));
    PASS(check_addition(space, slot, err));
    PASS(slot_record_append(space, lock, TYPE_SLOT, slot->tenant, subject, err));
    return slots_add(space->keeper, slot, keys, err);
}

static status go_on(void *self, size_t count, error *err)
{
    (void)self;
    (void)count;
    (void)err;
    return ST_OK;
}

static void warn(void *self, const char *tenant, const char *key, const char *problem)
{
    (void)self;
    log_warning("tenant \"%s\", %s: %s", tenant, key, problem);
}

static status leave_old_keks(const workspace *space, const char *tenant, error *err)
{
    keyring *ring = space->ring;
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    PASS(ring->rewrap(ring, LEVEL_DEK, &one,
                      &(rewrap_watcher){REWRAP_BATCH_SIZE, go_on, warn, NULL}, err));
    return ring->drop_parents(ring, LEVEL_KEK, &one, err);
}

status key_slot_remove(const workspace *space, const char *tenant, const char *name,
                       json_t **removed, error *err)
{
    AUTO(pg) lock = NULL;
    PASS(space->bare_ring->check_root(space->bare_ring, NULL, err));
    PASS(journal_lock(space->book, &lock, err));
    PASS(require_tenant(space, tenant, TENANTS_LIVING, err));
    PASS(find_named(space, tenant, name, removed, err));
    if (*removed == NULL) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn slot list TENANT` shows them",
                         "the tenant \"%s\" has no slot \"%s\"", tenant, name);
    }
    PASS(slots_admit_removal(space->keeper, tenant, err));
    PASS(slot_record_append(space, lock, TYPE_SLOT_REMOVAL, tenant, *removed, err));
    pg_free(TAKE(lock));

    const status result = leave_old_keks(space, tenant, err);
    if (result != ST_OK) {
        error_wrap(err, "the slot is removed, but the old KEK is still there");
        error_hint(err, "`keyturn rotate kek TENANT` finishes that");
    }
    return result;
}

status recovery_prepare(const workspace *space, const char *tenant, bool is_dry,
                        recovery_need *need, error *err)
{
    PASS(recovery_survey(space->keeper, tenant, need, err));
    PASS(need->needs_new_root && !is_dry ? journal_check_after_loss(space->book, err)
                                         : journal_check(space->book, err));
    return require_tenant(space, tenant, TENANTS_LIVING, err);
}

status recovery_tidy(const workspace *space, const char *tenant, error *err)
{
    PASS(leave_old_keks(space, tenant, err));
    return space->ring->drop_parents(space->ring, LEVEL_INTERMEDIATE, NULL, err);
}

status recovery_carry_out(const workspace *space, recovery_order order, recovery_outcome *outcome,
                          error *err)
{
    AUTO(pg) lock = NULL;
    order.announce = journal_mark;
    order.self = space->book;
    PASS(journal_lock(space->book, &lock, err));
    PASS(recovery_run(space->keeper, &order, outcome, err));
    pg_free(TAKE(lock));
    if (order.is_dry) {
        return ST_OK;
    }

    const status result = recovery_tidy(space, order.slot->tenant, err);
    if (result != ST_OK) {
        error_wrap(err, "the keys are recovered, but the old KEK is still there");
        error_hint(err, "run this again; it will ask for no secret");
    }
    return result;
}
