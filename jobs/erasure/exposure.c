#include "jobs/erasure/exposure.h"

#include <inttypes.h>

#include "jobs/erasure/orders.h"
#include "jobs/erasure/slot_records.h"

/* When a KEK that opens the erased keys was in the database. */
typedef struct {
    int64_t from_us;
    int64_t until_us;
} period;

static status find_period(const workspace *space, const char *tenant, int64_t destroyed_us,
                          period *exposed, error *err)
{
    SCOPED(names) one = {0};
    SCOPED(parent_list) keks = {0};
    names_add(&one, tenant);
    PASS(space->ring->parents(space->ring, LEVEL_KEK, &one, &keks, err));

    *exposed = (period){destroyed_us, destroyed_us};
    for (size_t i = 0; i < keks.count && keks.at[i].created_us <= destroyed_us; i++) {
        if (keks.at[i].state != KEY_DESTROYED) {
            return FAIL_HINT(err, ST_CORRUPT,
                             "restore or shred any damaged key that it wraps, then retry the job",
                             "KEK version %" PRId64
                             " would open the key in an old backup, and has not been replaced",
                             keks.at[i].version);
        }
        exposed->from_us = MIN_OF(exposed->from_us, keks.at[i].created_us);
        exposed->until_us = MAX_OF(exposed->until_us, keks.at[i].destroyed_us);
    }
    return ST_OK;
}

static void add_root(json_t *roots, const char *name)
{
    for (size_t i = 0; i < json_array_size(roots); i++) {
        if (text_equal(json_get_text(json_array_get(roots, i), "name"), name)) {
            return;
        }
    }
    json_array_append_new(roots, json_pack("{s:s, s:b}", "name", name, "destroyed", false));
}

static void add_adoption(const workspace *space, const erasure *done, json_t *statement)
{
    if (done->was_adopted) {
        json_object_set_new(statement, "profile", json_string(space->ring->traits.application));
        json_object_set_new(statement, "had_key_slots", json_boolean(done->had_key_slots));
    }
}

/* An intermediate key takes new KEKs only until the next is made, however long it outlives that. */
static bool may_have_wrapped(const parent_list *keys, size_t index, period exposed)
{
    const parent_key *key = &keys->at[index];
    if (index + 1 < keys->count && keys->at[index + 1].created_us < exposed.from_us) {
        return false;
    }
    return key->created_us <= exposed.until_us &&
           (key->destroyed_us == 0 || key->destroyed_us >= exposed.from_us);
}

status exposure_add_roots(const workspace *space, json_t *statement, error *err)
{
    const erasure_order order = order_from_statement(statement);
    erasure done;
    period exposed;
    SCOPED(parent_list) keys = {0};
    PASS(space->ring->erase(space->ring, &order, ERASURE_SCHEDULED, &done, err));
    if (done.state != ERASURE_DESTROYED) {
        return FAIL(err, ST_CONFLICT, "the key database has the keys of %s again", order.tenant);
    }
    if (done.was_adopted) {
        /* Nothing says under which of its master keys the application has ever had them. */
        exposed = (period){0, MAX_OF(done.destroyed_us, done.rewrapped_us)};
    } else {
        PASS(find_period(space, order.tenant, done.destroyed_us, &exposed, err));
    }
    PASS(space->ring->parents(space->ring, LEVEL_INTERMEDIATE, NULL, &keys, err));

    if (json_object_get(statement, "roots") == NULL) {
        json_object_set_new(statement, "roots", json_array());
        json_object_set_new(statement, "keks_destroyed_at_provider",
                            json_boolean(done.keks_gone_at_provider));
        json_object_set_new(statement, "keks_may_have_copies",
                            json_boolean(done.keks_may_have_copies));
        add_adoption(space, &done, statement);
    }
    for (size_t i = 0; i < keys.count && !done.keks_gone_at_provider; i++) {
        if (may_have_wrapped(&keys, i, exposed)) {
            add_root(json_object_get(statement, "roots"), keys.at[i].owner);
        }
    }
    PASS(slot_records_expose(space, exposed.until_us, statement, err));
    SCOPED(names) outside = {0};
    PASS(done.was_adopted ? custody_outside_roots(space->keeper, &outside, err) : ST_OK);
    for (size_t i = 0; i < outside.count; i++) {
        add_root(json_object_get(statement, "roots"), outside.at[i]);
    }
    return ST_OK;
}

static char *explain(const json_t *statement, const buf *left)
{
    const bool was_adopted = json_get_text(statement, "profile") != NULL;
    const char *place = was_adopted ? "the application's keys" : "the key database";
    const char *caveat =
        was_adopted && !json_get_flag(statement, "keks_destroyed_at_provider")
            ? " This says nothing of copies under a master key that keyturn never saw in use."
            : "";
    if (left->size == 0) {
        return string_format("No copy of %s can revive these keys.%s", place, caveat);
    }
    return string_format("These keys are gone from the live system. An earlier copy of %s can "
                         "still revive them, with %s.%s",
                         place, buf_text(left), caveat);
}

/* Keys that a restore has brought back cannot be told from new ones. */
static status add_living_keys(const workspace *space, const json_t *statement, buf *left,
                              error *err)
{
    if (json_get_text(statement, "profile") == NULL ||
        json_get_flag(statement, "keks_destroyed_at_provider")) {
        return ST_OK;
    }
    SCOPED(names) one = {0};
    SCOPED(names) recreated = {0};
    names_add(&one, order_from_statement(statement).tenant);
    PASS(space->ring->tenants(space->ring, &(tenant_query){TENANTS_RECREATED, .among = &one},
                              &recreated, err));
    if (recreated.count > 0) {
        buf_append_text(left, "whatever opens the keys that the tenant has again");
    }
    return ST_OK;
}

status exposure_judge(const workspace *space, json_t *statement, error *err)
{
    SCOPED(buf) left = {0};
    const json_t *roots = json_object_get(statement, "roots");
    for (size_t i = 0; i < json_array_size(roots); i++) {
        json_t *root = json_array_get(roots, i);
        root_record found = {0};
        const status known =
            custody_root(space->keeper, json_get_text(root, "name"), false, &found, err);
        if (known != ST_OK && known != ST_NOT_FOUND) {
            return known;
        }
        if (found.fate == ROOT_GONE && !json_get_flag(root, "destroyed")) {
            const bool is_attested = found.attester[0] != '\0';
            json_object_update_new(root,
                                   json_pack("{s:b, s:s, s:o, s:o*}", "destroyed", true, "evidence",
                                             is_attested ? "attested" : "provider", "noted_at",
                                             json_time(found.gone_us), "attested_by",
                                             is_attested ? statement_text(found.attester) : NULL));
        }
        if (!json_get_flag(root, "destroyed")) {
            buf_format(&left, "%sthe root \"%s\"", left.size > 0 ? " or " : "",
                       json_get_text(root, "name"));
        }
    }

    if (json_get_flag(statement, "keks_may_have_copies")) {
        buf_format(&left, "%san export of the tenant's Transit key", left.size > 0 ? " or " : "");
    }
    if (json_get_flag(statement, "had_key_slots")) {
        buf_format(&left, "%sa password or recovery phrase of the tenant's key slots",
                   left.size > 0 ? " or " : "");
    }
    PASS(left.size == 0 ? add_living_keys(space, statement, &left, err) : ST_OK);
    AUTO(char) meaning = explain(statement, &left);
    json_object_set_new(statement, "state", json_string(left.size == 0 ? "final" : "destroyed"));
    json_object_set_new(statement, "meaning", json_string(meaning));
    return ST_OK;
}
