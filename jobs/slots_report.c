/* What the key database says of slots, set beside what the journal says. */
#include "base/log.h"
#include "jobs/erasure/slot_records.h"
#include "jobs/slots.h"

enum {
    TENANTS_PER_QUERY = 1000
};

static const char *state_of(const listed_slot *found, const json_t *record)
{
    if (found->health == SLOT_UNTRUSTED) {
        return "untrusted";
    }
    if (json_get_text(record, "added_at") == NULL || json_get_text(record, "removed_at") != NULL) {
        return "unrecorded";
    }
    return found->health == SLOT_SOUND ? "sound" : "unchecked";
}

static void add_entry(json_t *report, const char *tenant, json_t *subject, const char *state)
{
    json_t *entry = json_pack("{s:o}", "tenant", json_text(tenant));
    json_object_update(entry, subject);
    json_object_set_new(entry, "state", json_string(state));
    json_array_append_new(report, entry);
}

/* Takes the slot's record out of records. */
static void add_row(const listed_slot *found, const json_t *records, json_t *report)
{
    const label id = slot_id_format(&found->slot);
    json_t *by_id = json_object_get(records, found->slot.tenant);
    const json_t *record = json_object_get(by_id, id.text);

    AUTO(json_t) subject = slot_record_subject(&found->slot);
    json_object_update_new(subject, json_pack("{s:O?, s:O?}", "added_at",
                                              json_object_get(record, "added_at"), "removed_at",
                                              json_object_get(record, "removed_at")));
    add_entry(report, found->slot.tenant, subject, state_of(found, record));
    json_object_del(by_id, id.text);
}

/* The list is needed most when the root is lost. */
static status add_rows(const workspace *space, const names *tenants, bool *checks,
                       const json_t *records, json_t *report, error *err)
{
    SCOPED(slot_list) list = {0};
    if (*checks && slots_find(space->keeper, tenants, true, &list, err) != ST_OK) {
        log_warning("the slots cannot be checked: %s", err->message);
        slot_list_clear(&list);
        *checks = false;
    }
    PASS(*checks ? ST_OK : slots_find(space->keeper, tenants, false, &list, err));
    for (size_t i = 0; i < list.count; i++) {
        add_row(&list.at[i], records, report);
    }
    return ST_OK;
}

/* The records that no row has claimed. A shredded tenant's slots are for its receipt to name. */
static status add_records(const workspace *space, json_t *records, json_t *report, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) living = {0};
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (records, key, value) {
        names_add(&tenants, key);
    }
    names_sort(&tenants);
    PASS(space->ring->tenants(space->ring, &(tenant_query){TENANTS_LIVING, .among = &tenants},
                              &living, err));

    for (size_t i = 0; i < living.count; i++) {
        json_object_foreach (json_object_get(records, living.at[i]), key, value) {
            add_entry(report, living.at[i], value,
                      json_get_text(value, "removed_at") != NULL ? "removed" : "missing");
        }
    }
    return ST_OK;
}

status key_slots_report(const workspace *space, const char *tenant, json_t **report, error *err)
{
    SCOPED(names) tenants = {0};
    AUTO(json_t) records = NULL;
    AUTO(json_t) entries = json_array();
    if (tenant != NULL) {
        names_add(&tenants, tenant);
    } else {
        PASS(slots_tenants(space->keeper, &tenants, err));
    }
    PASS(slot_records_read(space, tenant, &records, err));

    bool checks = true;
    for (size_t start = 0; start < tenants.count; start += TENANTS_PER_QUERY) {
        const names page = {tenants.at + start, MIN_OF(tenants.count - start, TENANTS_PER_QUERY),
                            0};
        PASS(add_rows(space, &page, &checks, records, entries, err));
    }
    PASS(add_records(space, records, entries, err));
    *report = TAKE(entries);
    return ST_OK;
}

status key_slot_judge(const json_t *entry, error *err)
{
    static const char *const FAULTS[][2] = {
        {"untrusted", "is forged or damaged, and gets no new KEK"},
        {"unrecorded", "is in the key database, but is not on record, or is on record as removed"},
        {"missing", "is on record, but not in the key database, so it opens nothing there"},
    };

    for (size_t i = 0; i < COUNT_OF(FAULTS); i++) {
        if (text_equal(json_get_text(entry, "state"), FAULTS[i][0])) {
            return FAIL_HINT(
                err, ST_CORRUPT, "`keyturn slot remove` it, and add it again if it was yours",
                "the key slot \"%s\" of the tenant \"%s\" %s", json_get_text(entry, "name"),
                json_get_text(entry, "tenant"), FAULTS[i][1]);
        }
    }
    return ST_OK;
}
