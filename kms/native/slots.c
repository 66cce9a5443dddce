#include "kms/native/slots.h"

#include <inttypes.h>
#include <string.h>

#include "kms/native/slot_rows.h"
#include "kms/native/slots.sql.h"

void slot_list_clear(slot_list *list)
{
    free(list->at);
    PQclear(list->rows);
    *list = (slot_list){0};
}

status slots_tenants(custody *keeper, names *tenants, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, SQL_SLOTS_TENANTS, NULL, 0, &rows, err));
    pg_get_names(rows, tenants);
    return ST_OK;
}

static status judge_row(native_keyring *ring, const pg_rows *rows, size_t row, slot_health *health,
                        error *err)
{
    SCOPED(slot_row) found = {0};
    AUTO(secret) sender_key = NULL;
    PASS(slot_row_open(ring, rows, row, &found, err));
    if (found.parent.material == NULL && found.parent.home.section == NULL) {
        *health = SLOT_UNCHECKED;
        return ST_OK;
    }
    PASS(slot_row_vouch(&found, &sender_key, err));
    *health = sender_key != NULL ? SLOT_SOUND : SLOT_UNTRUSTED;
    return ST_OK;
}

/* A slot has a row for each KEK, and is as good as the worst of them. */
static void merge_row(slot_list *list, const listed_slot *found)
{
    if (list->count > 0) {
        listed_slot *last = &list->at[list->count - 1];
        if (text_equal(last->slot.tenant, found->slot.tenant) &&
            text_equal(last->slot.name, found->slot.name)) {
            const bool is_worse = found->health != SLOT_SOUND && last->health != SLOT_UNTRUSTED;
            last->health = is_worse ? found->health : last->health;
            return;
        }
    }
    list->at[list->count++] = *found;
}

status slots_find(custody *keeper, const names *tenants, bool checks, slot_list *list, error *err)
{
    SCOPED(pg_array) among = pg_array_of_names(tenants);
    PASS(PG_QUERY(keeper->ring->db, SQL_SLOTS_WITH_BOXES, &list->rows, err, pg_list(&among),
                  pg_bool(!checks)));
    list->at = memory_new(pg_count(list->rows), sizeof *list->at);

    for (size_t row = 0; row < pg_count(list->rows); row++) {
        listed_slot found = {slot_from_row(list->rows, row), SLOT_UNCHECKED};
        PASS(checks ? judge_row(keeper->ring, list->rows, row, &found.health, err) : ST_OK);

        merge_row(list, &found);
    }
    return ST_OK;
}

static status check_room(pg *txn, const key_slot *slot, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_SLOTS_ROOM, &rows, err, pg_text(slot->tenant), pg_text(slot->name)));
    if (pg_get_bool(rows, 0, 1)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "give another --name; then remove the old slot, if need be",
                         "the tenant \"%s\" has a slot \"%s\" already", slot->tenant, slot->name);
    }
    if (pg_get_int(rows, 0, 0) >= SLOTS_PER_TENANT_MAX) {
        return FAIL_HINT(err, ST_REFUSED, "`keyturn slot remove` makes room",
                         "the tenant \"%s\" has the limit of %d slots", slot->tenant,
                         SLOTS_PER_TENANT_MAX);
    }
    return ST_OK;
}

static status check_keks(const native_keyring *ring, const char *tenant, const kek_set *keks,
                         error *err)
{
    if (ring->new_keks != NULL) {
        return FAIL_HINT(
            err, ST_USAGE, "such KEKs need no root; back Transit up instead",
            "KEKs live in the Transit engine \"%s\" and never leave it, so no key slot "
            "can hold them",
            ring->new_keks);
    }
    if (kek_set_find(keks, tenant, 0) == NULL) {
        return FAIL_HINT(err, ST_NOT_FOUND, "its first `keyturn put` makes them",
                         "the tenant \"%s\" has no keys", tenant);
    }
    for (size_t i = 0; i < keks->count; i++) {
        const kek *key = &keks->at[i];
        if (key->home.section != NULL) {
            return FAIL_HINT(err, ST_REFUSED,
                             "`keyturn rotate kek TENANT` moves the tenant to the key database",
                             "KEK version %" PRId64 " of the tenant \"%s\" lives in Transit and "
                             "never leaves it, so no key slot can hold it",
                             key->version, tenant);
        }
        PASS(kek_require_open(key, err));
    }
    return ST_OK;
}

/* The tenant's lock keeps a rotation from making a KEK that the slot would miss. */
static status begin_adding(native_keyring *ring, const key_slot *slot, pg **txn, kek_set *keks,
                           error *err)
{
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    pg_array_add(&one, pg_text(slot->tenant));
    PASS(tenants_lock(ring, &one, txn, err));
    PASS(kek_set_load(ring, *txn, &one, keks, err));
    PASS(check_keks(ring, slot->tenant, keks, err));
    return check_room(*txn, slot, err);
}

status slots_admit(custody *keeper, const key_slot *slot, error *err)
{
    AUTO(pg) txn = NULL;
    SCOPED(kek_set) keks = {0};
    return begin_adding(keeper->ring, slot, &txn, &keks, err);
}

/* This is the one time that the private key is at hand, so each box is seen to open. */
static status seal_checked(const key_slot *slot, const slot_keys *keys, const kek *key,
                           box_batch *batch, error *err)
{
    SCOPED(slot_parcel) parcel = {0};
    AUTO(secret) again = NULL;
    PASS(slot_seal(slot, keys->sender_key, key->version, key->material, &parcel, err));
    TRY(slot_open(slot, keys, key->version, buf_span(&parcel.box), &again, err), err,
        "the new slot");
    box_batch_add(batch, slot, key->version, &parcel);
    return ST_OK;
}

status slots_add(custody *keeper, const key_slot *slot, const slot_keys *keys, error *err)
{
    AUTO(pg) txn = NULL;
    SCOPED(kek_set) keks = {0};
    SCOPED(box_batch) batch = box_batch_new();
    PASS(begin_adding(keeper->ring, slot, &txn, &keks, err));
    for (size_t i = 0; i < keks.count; i++) {
        PASS(seal_checked(slot, keys, &keks.at[i], &batch, err));
    }

    PASS(PG_QUERY(txn, SQL_SLOT_INSERT, NULL, err, pg_text(slot->tenant), pg_text(slot->name),
                  pg_text(slot_kind_name(slot->kind)), pg_bytes(span_of(slot->id, SLOT_ID_SIZE)),
                  pg_bytes(span_of(slot->public_key, SLOT_PUBLIC_KEY_SIZE)),
                  pg_int(slot->cost.passes), pg_int(slot->cost.memory_kib),
                  pg_int(slot->cost.lanes)));
    PASS(box_batch_insert(txn, &batch, err));
    return pg_commit(txn, err);
}

status slots_admit_removal(custody *keeper, const char *tenant, error *err)
{
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    SCOPED(kek_set) keks = {0};
    pg_array_add(&one, pg_text(tenant));
    PASS(kek_set_load(keeper->ring, keeper->ring->db, &one, &keks, err));
    const kek *active = kek_set_find(&keks, tenant, 0);
    return active != NULL && active->home.section == NULL ? kek_require_open(active, err) : ST_OK;
}

/* A KEK in Transit was never in a box, and a forged row must not move its tenant out of there. */
static status replace_kek(native_keyring *ring, pg *txn, pg_array *one, const char *tenant,
                          const char *id, error *err)
{
    SCOPED(kek_set) keks = {0};
    PASS(kek_set_load(ring, txn, one, &keks, err));
    const kek *active = kek_set_find(&keks, tenant, 0);
    if (active == NULL || active->home.section != NULL) {
        return ST_OK;
    }
    AUTO(char) request_id = string_format("slot-removal-%s-%" PRId64, id, active->version);
    return kek_add_here(ring, txn, one, request_id, err);
}

status slots_remove(custody *keeper, const char *tenant, const char *id, bool replaces_kek,
                    error *err)
{
    AUTO(pg) txn = NULL;
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    pg_array_add(&one, pg_text(tenant));
    PASS(tenants_lock(keeper->ring, &one, &txn, err));
    PASS(PG_QUERY(txn, SQL_SLOT_DELETE, NULL, err, pg_text(tenant), pg_text(id)));
    PASS(replaces_kek ? replace_kek(keeper->ring, txn, &one, tenant, id, err) : ST_OK);
    return pg_commit(txn, err);
}
