#include "kms/native/recovery.h"

#include <inttypes.h>
#include <openssl/crypto.h>

#include "kms/native/intermediate.sql.h"
#include "kms/native/recovery.sql.h"
#include "kms/native/slot_rows.h"
#include "kms/native/slots.sql.h"

enum {
    DEKS_PER_PAGE = 5000,
    REQUEST_ID_SIZE = 12,
};

/* The intermediate keys that do not open. */
typedef struct {
    pg_array versions;
    char *active_root; /* if the active key is among them */
    bool holds_tenant;
} losses;

static void losses_clear(losses *lost)
{
    pg_array_clear(&lost->versions);
    free(lost->active_root);
}

/* An expired token, a wrong PIN or a disabled key shuts a root that is still there. */
static bool may_be_there(const native_keyring *ring, const pg_rows *rows, size_t row)
{
    SCOPED(buf) context = {0};
    root_fate fate = ROOT_UNKNOWN;
    const status asked = root_inspect(ring->roots, pg_get_text(rows, row, 1),
                                      context_of_intermediate(&context, pg_get_int(rows, row, 0)),
                                      pg_get_bytes(rows, row, 2), &fate, &(error){0});
    return asked != ST_OK || fate == ROOT_ALIVE;
}

/* A root that may not be lost stops it only if it has the active key or the tenant's own. */
static status find_losses(native_keyring *ring, pg *db, const char *tenant, losses *lost,
                          error *err)
{
    AUTO(pg_rows) rows = NULL;
    lost->versions.element = PG_TYPE_INT8;
    PASS(PG_QUERY(db, SQL_RECOVERY_INTERMEDIATES, &rows, err, pg_text(tenant)));
    for (size_t row = 0; row < pg_count(rows); row++) {
        const bool is_active = pg_get_bool(rows, row, 3);
        const bool holds_tenant = pg_get_bool(rows, row, 4);
        AUTO(secret) key = NULL;
        const status opened = intermediate_open(ring, rows, row, 0, &key, err);
        if (opened == ST_RETRY || (opened != ST_OK && may_be_there(ring, rows, row))) {
            if (!is_active && !holds_tenant) {
                continue;
            }
            error_hint(err,
                       "that is no proof that it is lost; if it is, take [root %s] out of the "
                       "config",
                       pg_get_text(rows, row, 1));
            return opened == ST_RETRY ? ST_RETRY : ST_REFUSED;
        }
        if (key == NULL) {
            pg_array_add(&lost->versions, pg_int(pg_get_int(rows, row, 0)));
            lost->holds_tenant = lost->holds_tenant || holds_tenant;
        }
        if (key == NULL && is_active) {
            lost->active_root = string_copy(pg_get_text(rows, row, 1));
        }
    }
    return ST_OK;
}

/* A config often still names the root that was rotated away from, which may have leaked. */
static status check_new_root(native_keyring *ring, const char *lost_root, error *err)
{
    static const char NEW_NAME[] = "a new key needs a new name: run `keyturn keygen FILE`, give it "
                                   "a section [root NAME], and set `root = NAME`";

    if (text_equal(ring->first_root, lost_root)) {
        return FAIL_HINT(err, ST_USAGE, NEW_NAME,
                         "the root \"%s\" does not open the keys, and the config names no new one",
                         lost_root);
    }
    AUTO(pg_rows) former = NULL;
    PASS(PG_QUERY(ring->db, SQL_RECOVERY_ROOT_IS_FORMER, &former, err, pg_text(ring->first_root)));
    if (pg_count(former) > 0) {
        return FAIL_HINT(err, ST_USAGE, NEW_NAME,
                         "the root \"%s\" does not open the keys, and the config names the former "
                         "root \"%s\" instead of a new one",
                         lost_root, ring->first_root);
    }
    return native_check_root(&ring->interface, ring->first_root, err);
}

static status find_damage(native_keyring *ring, const char *tenant, bool *is_damaged, error *err)
{
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    SCOPED(kek_set) keks = {0};
    pg_array_add(&one, pg_text(tenant));
    PASS(kek_set_load(ring, ring->db, &one, &keks, err));
    for (size_t i = 0; i < keks.count; i++) {
        *is_damaged |= keks.at[i].material == NULL && keks.at[i].home.section == NULL;
    }
    return ST_OK;
}

status recovery_survey(custody *keeper, const char *tenant, recovery_need *need, error *err)
{
    native_keyring *ring = keeper->ring;
    SCOPED(losses) lost = {0};
    AUTO(pg_rows) recovered = NULL;
    PASS(find_losses(ring, ring->db, tenant, &lost, err));
    PASS(PG_QUERY(ring->db, SQL_RECOVERY_WAS_LAST, &recovered, err, pg_text(tenant)));
    *need = (recovery_need){
        .needs_new_root = lost.active_root != NULL,
        .tenant_is_shut = lost.holds_tenant,
        .was_recovered = pg_count(recovered) > 0,
    };
    PASS(need->needs_new_root ? check_new_root(ring, lost.active_root, err) : ST_OK);
    return need->tenant_is_shut ? ST_OK : find_damage(ring, tenant, &need->tenant_is_shut, err);
}

void recovery_outcome_clear(recovery_outcome *outcome)
{
    free(outcome->root);
    names_clear(&outcome->left);
    *outcome = (recovery_outcome){0};
}

typedef struct {
    native_keyring *ring;
    const recovery_order *order;
    recovery_outcome *outcome;
    pg *txn;
    names tenant;
    pg_array tenant_list;
    buf request_id;
    public_keys signers;
} recovery;

static void recovery_clear(recovery *work)
{
    if (work->txn != NULL) {
        pg_free(work->txn);
    }
    names_clear(&work->tenant);
    pg_array_clear(&work->tenant_list);
    buf_clear(&work->request_id);
}

static status replace_lost_root(recovery *work, error *err)
{
    native_keyring *ring = work->ring;
    SCOPED(losses) lost = {0};
    PASS(intermediate_serialise(work->txn, err));
    PASS(find_losses(ring, work->txn, work->order->slot->tenant, &lost, err));
    if (lost.active_root != NULL) {
        PASS(intermediate_add_within(ring, work->txn, buf_text(&work->request_id), ring->first_root,
                                     err));
        PASS(signing_key_replace(ring, work->txn, &work->signers, err));
        work->outcome->has_new_signing_key = true;
    }
    PASS(PG_QUERY(work->txn, SQL_RECOVERY_MARK_LOST, NULL, err, pg_list(&lost.versions)));

    AUTO(pg_rows) active = NULL;
    PASS(pg_query(work->txn, SQL_INTERMEDIATE_ACTIVE, NULL, 0, &active, err));
    work->outcome->root = string_copy(pg_get_text(active, 0, 1));
    return intermediate_note_lost(ring, work->txn, err);
}

static status leave_behind(recovery *work, const char *title, const char *problem, error *err)
{
    if (!work->order->is_partial) {
        return FAIL_HINT(
            err, ST_CORRUPT,
            "nothing was changed; try another slot, restore that row from a backup, or "
            "give --partial to go on without it",
            "%s %s", title, problem);
    }
    names_add(&work->outcome->left, title);
    return ST_OK;
}

/* Takes a KEK out of its box, into the set. */
static status unbox(recovery *work, const slot_row *found, kek_set *keks, error *err)
{
    const kek *stored = &found->parent;
    AUTO(secret) key = NULL;
    error problem = {0};
    status result = slot_open(work->order->slot, work->order->keys, stored->version, found->box,
                              &key, &problem);
    if (result == ST_OK && stored->material != NULL &&
        CRYPTO_memcmp(key->bytes, stored->material->bytes, KEY_SIZE) != 0) {
        result = FAIL(&problem, ST_CORRUPT, "its box holds another key than the root opens");
    }
    if (result == ST_OK) {
        keks->at[keks->count++] =
            (kek){.tenant = stored->tenant, .version = stored->version, .material = TAKE(key)};
        return ST_OK;
    }

    AUTO(char) title = string_format("KEK version %" PRId64, stored->version);
    AUTO(char) why = string_format("does not come out of the slot \"%s\": %s", found->slot.name,
                                   problem.message);
    if (stored->active || result != ST_CORRUPT) {
        return FAIL_HINT(err, result,
                         "nothing was changed; try another slot, or another backup of the keys",
                         "%s %s", title, why);
    }
    return leave_behind(work, title, why, err);
}

static status restore_keks(recovery *work, error *err)
{
    const key_slot *slot = work->order->slot;
    SCOPED(kek_set) keks = {0};
    PASS(PG_QUERY(work->txn, SQL_SLOTS_WITH_BOXES, &keks.rows, err, pg_list(&work->tenant_list),
                  pg_bool(false)));
    keks.at = memory_new(pg_count(keks.rows), sizeof *keks.at);

    for (size_t row = 0; row < pg_count(keks.rows); row++) {
        if (text_equal(slot_from_row(keks.rows, row).name, slot->name)) {
            SCOPED(slot_row) found = {0};
            PASS(slot_row_open(work->ring, keks.rows, row, &found, err));
            PASS(unbox(work, &found, &keks, err));
        }
    }
    if (keks.count == 0) {
        return FAIL(err, ST_NOT_FOUND, "the tenant \"%s\" has no slot \"%s\" any more",
                    slot->tenant, slot->name);
    }
    work->outcome->keks = keks.count;
    return kek_set_store(work->ring, work->txn, &keks, err);
}

static status check_dek(recovery *work, const data_key *key, error *err)
{
    if (key->material != NULL) {
        work->outcome->deks++;
        return ST_OK;
    }
    if (key->state == KEY_DESTROYED || key->erased) {
        return ST_OK;
    }
    AUTO(char) title = data_key_title(key);
    return leave_behind(work, title, "does not open with the KEK from the slot", err);
}

/* They are read as any command would read them, from the new root down. */
static status check_deks(recovery *work, error *err)
{
    SCOPED(key_list) page = {0};
    key_query query = {.tenants = &work->tenant, .limit = DEKS_PER_PAGE, .with_material = true};
    for (;;) {
        SCOPED(key_list) earlier = page;
        page = (key_list){0};
        query.after = earlier.count > 0 ? earlier.at[earlier.count - 1] : NULL;
        PASS(native_keys_within(work->ring, work->txn, &query, &page, err));
        for (size_t i = 0; i < page.count; i++) {
            PASS(check_dek(work, page.at[i], err));
        }
        if (page.count < DEKS_PER_PAGE) {
            return ST_OK;
        }
    }
}

static status commit(recovery *work, error *err)
{
    const recovery_order *order = work->order;
    const recovery_outcome *outcome = work->outcome;
    PASS(PG_QUERY(work->txn, SQL_RECOVERY_NOTE, NULL, err, pg_text(order->slot->tenant),
                  pg_text(order->slot->name), pg_text(outcome->root),
                  pg_int((int64_t)outcome->keks), pg_int((int64_t)outcome->deks),
                  pg_int((int64_t)outcome->left.count)));
    if (outcome->has_new_signing_key) {
        PASS(order->announce(order->self, &work->signers, err));
    }
    return pg_commit(work->txn, err);
}

status recovery_run(custody *keeper, const recovery_order *order, recovery_outcome *outcome,
                    error *err)
{
    SCOPED(recovery) work = {.ring = keeper->ring, .order = order, .outcome = outcome};
    names_add(&work.tenant, order->slot->tenant);
    work.tenant_list = pg_array_of_names(&work.tenant);
    buf_append_text(&work.request_id, "slot-recovery-");
    PASS(random_hex(REQUEST_ID_SIZE, &work.request_id, err));

    PASS(tenants_lock(work.ring, &work.tenant_list, &work.txn, err));
    PASS(replace_lost_root(&work, err));
    PASS(restore_keks(&work, err));
    PASS(check_deks(&work, err));
    PASS(kek_add_here(work.ring, work.txn, &work.tenant_list, buf_text(&work.request_id), err));
    return order->is_dry ? ST_OK : commit(&work, err);
}

static status read_names(const custody *keeper, const char *sql, names *found, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, sql, NULL, 0, &rows, err));
    pg_get_names(rows, found);
    return ST_OK;
}

status recovery_lost_roots(custody *keeper, names *roots, error *err)
{
    return read_names(keeper, SQL_RECOVERY_LOST_ROOTS, roots, err);
}

status recovery_stranded(custody *keeper, names *tenants, error *err)
{
    return read_names(keeper, SQL_RECOVERY_STRANDED, tenants, err);
}
