#include "jobs/erasure/slot_records.h"

#include "base/actor.h"
#include "jobs/kind.h"
#include "jobs/queue.h"
#include "kms/native/slots.h"

json_t *slot_record_subject(const key_slot *slot)
{
    return json_pack("{s:s, s:o, s:s}", "id", slot_id_format(slot).text, "name",
                     statement_text(slot->name), "kind", slot_kind_name(slot->kind));
}

status slot_record_append(const workspace *space, pg *lock, const char *type, const char *tenant,
                          const json_t *subject, error *err)
{
    int64_t now_us = 0;
    PASS(space->ring->now(space->ring, &now_us, err));
    AUTO(json_t) statement =
        json_pack("{s:s, s:s, s:{s:s, s:s, s:s}, s:o, s:I}", "type", type, "tenant", tenant, "slot",
                  "id", json_get_text(subject, "id"), "name", json_get_text(subject, "name"),
                  "kind", json_get_text(subject, "kind"), "requested_by",
                  statement_text(actor_current()), "unix_us", (json_int_t)now_us);
    return journal_append(space->book, lock, statement, err);
}

/* A replay may find the root lost, so the new KEK is left to a job. */
static status order_new_kek(const workspace *space, const json_t *statement, error *err)
{
    SCOPED(names) one = {0};
    SCOPED(request) order = {.kind = kind_named("rotate-kek")};
    names_add(&one, json_get_text(statement, "tenant"));
    PASS(space->ring->tenants(space->ring, &(tenant_query){TENANTS_LIVING, .among = &one},
                              &order.tenants, err));
    if (order.tenants.count == 0) {
        return ST_OK;
    }
    int64_t job_id = 0;
    order.reason = string_copy("a restore brought back a KEK that a removed key slot opens");
    return queue_submit(space, &order, &(submission){.actor = actor_current(), .is_accepted = true},
                        &job_id, err);
}

status slot_record_act_on(const workspace *space, const json_t *statement, bool is_replay,
                          error *err)
{
    /* Only its secret could bring back a slot that the database has lost. */
    if (text_equal(json_get_text(statement, "type"), TYPE_SLOT)) {
        return ST_OK;
    }
    PASS(slots_remove(space->keeper, json_get_text(statement, "tenant"),
                      json_get_text(json_object_get(statement, "slot"), "id"), !is_replay, err));
    return is_replay ? order_new_kek(space, statement, err) : ST_OK;
}

static json_t *entry_for(json_t *by_tenant, const json_t *statement)
{
    const char *tenant = json_get_text(statement, "tenant");
    const json_t *subject = json_object_get(statement, "slot");
    const char *id = json_get_text(subject, "id");
    if (json_object_get(by_tenant, tenant) == NULL) {
        json_object_set_new(by_tenant, tenant, json_object());
    }
    json_t *by_id = json_object_get(by_tenant, tenant);
    if (json_object_get(by_id, id) == NULL) {
        json_t *entry = json_deep_copy(subject);
        json_object_update_new(entry, json_pack("{s:n, s:n}", "added_at", "removed_at"));
        json_object_set_new(by_id, id, entry);
    }
    return json_object_get(by_id, id);
}

static status gather(const workspace *space, const record_query *query, int64_t until_us,
                     json_t *by_tenant, error *err)
{
    AUTO(json_t) records = NULL;
    const bool adds = text_equal(query->type, TYPE_SLOT);
    PASS(journal_find(space->book, query, &records, err));
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *statement = statement_of(json_array_get(records, i));
        if (text_equal(json_get_text(statement, "type"), query->type) &&
            json_get_number(statement, "unix_us") <= until_us) {
            json_object_set(entry_for(by_tenant, statement), adds ? "added_at" : "removed_at",
                            json_object_get(statement, "issued_at"));
        }
    }
    return ST_OK;
}

static status read_until(const workspace *space, const char *tenant, int64_t until_us,
                         json_t **by_tenant, error *err)
{
    *by_tenant = json_object();
    PASS(gather(space, &(record_query){TYPE_SLOT, .tenant = tenant}, until_us, *by_tenant, err));
    return gather(space, &(record_query){TYPE_SLOT_REMOVAL, .tenant = tenant}, until_us, *by_tenant,
                  err);
}

status slot_records_read(const workspace *space, const char *tenant, json_t **by_tenant, error *err)
{
    return read_until(space, tenant, INT64_MAX, by_tenant, err);
}

status slot_records_expose(const workspace *space, int64_t until_us, json_t *receipt, error *err)
{
    const char *tenant = json_get_text(receipt, "tenant");
    AUTO(json_t) by_tenant = NULL;
    PASS(read_until(space, tenant, until_us, &by_tenant, err));

    /* Records are never lost and the time never moves back, so this list only grows. */
    AUTO(json_t) slots = json_array();
    const char *id = NULL;
    json_t *entry = NULL;
    json_object_foreach (json_object_get(by_tenant, tenant), id, entry) {
        if (json_get_text(entry, "added_at") != NULL) {
            json_array_append(slots, entry);
        }
    }
    if (json_array_size(slots) > json_array_size(json_object_get(receipt, "key_slots"))) {
        json_object_set(receipt, "key_slots", slots);
        json_object_set_new(receipt, "had_key_slots", json_true());
    }
    return ST_OK;
}
