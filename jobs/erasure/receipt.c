#include "jobs/erasure/receipt.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "jobs/audit.h"
#include "jobs/erasure/exposure.h"
#include "jobs/erasure/orders.h"

enum {
    /* A tenant may have a million keys, and its receipt must still fit in a record. */
    KEY_LIST_MAX_SIZE = 1 << 20,
    KEY_ENTRY_SIZE = 64,
};

typedef struct {
    const request *order;
    json_t *keys;
    int64_t cutoff_us;
    bool may_recreate;
    int64_t recreated;
    size_t list_size;
    int64_t not_listed;
} key_survey;

static void list_key(key_survey *survey, const data_key *key)
{
    AUTO(char) id = data_key_id_text(key);
    survey->list_size += KEY_ENTRY_SIZE + strlen(id) + strlen(key->name);
    if (survey->list_size > KEY_LIST_MAX_SIZE) {
        survey->not_listed++;
        return;
    }
    json_array_append_new(survey->keys, json_pack("{s:o, s:o, s:I}", "key_id", statement_text(id),
                                                  "name", statement_text(key->name), "version",
                                                  (json_int_t)key->version));
}

static status gather_keys(void *self, const key_list *page, error *err)
{
    key_survey *survey = self;
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (key->state != KEY_DESTROYED && survey->may_recreate) {
            survey->recreated++;
            continue;
        }
        if (key->state != KEY_DESTROYED) {
            AUTO(char) title = data_key_title(key);
            return FAIL(err, ST_CONFLICT, "%s still exists", title);
        }
        list_key(survey, key);
        survey->cutoff_us = MAX_OF(survey->cutoff_us, key->cutoff_us);
    }
    return ST_OK;
}

static status add_keys(const workspace *space, const request *order, const erasure *done,
                       json_t *statement, error *err)
{
    /* A worker that cannot be told keeps the keys of its page until its lease runs out. */
    key_survey survey = {order, json_array(),
                         done->scheduled_us + MAX_OF(space->lease_us, space->key_cache_us),
                         .may_recreate = done->was_adopted};
    json_object_set_new(statement, "keys_destroyed", survey.keys);
    PASS(keyring_each_page(space->ring, (key_query){&order->tenants, .name = order->key_name},
                           gather_keys, &survey, err));
    if (survey.not_listed > 0) {
        json_object_set_new(statement, "keys_not_listed", json_integer(survey.not_listed));
    }
    if (done->was_adopted) {
        json_object_set_new(statement, "keys_recreated", json_integer(survey.recreated));
    }
    json_object_set_new(statement, "cached_until", json_time(survey.cutoff_us + SECOND_US));
    return ST_OK;
}

static bool is_final(const json_t *statement)
{
    return text_equal(json_get_text(statement, "state"), "final");
}

static status append(const workspace *space, pg *lock, json_t *statement, error *err)
{
    audit_link head;
    PASS(audit_seal(space, &head, err));
    json_object_set_new(statement, "audit_head", audit_link_json(&head));
    return journal_append(space->book, lock, statement, err);
}

/* A copy of the request's latest statement, or NULL. */
static status find_latest(const workspace *space, const char *request_id, json_t **statement,
                          error *err)
{
    AUTO(json_t) found = NULL;
    const record_query query = {TYPE_RECEIPT, .request_id = request_id, .only_latest = true};
    PASS(journal_find(space->book, &query, &found, err));
    *statement = json_deep_copy(statement_of(json_array_get(found, 0)));
    return ST_OK;
}

static status compose(const workspace *space, const job *record, const erasure *done,
                      json_t **statement, error *err)
{
    *statement = order_statement(TYPE_RECEIPT, record);
    json_object_set_new(*statement, "scheduled_at", json_time(done->scheduled_us));
    json_object_set_new(*statement, "destroyed_at", json_time(done->destroyed_us));
    return add_keys(space, &record->order, done, *statement, err);
}

status receipt_issue(const workspace *space, const job *record, const erasure *done,
                     json_t *findings, json_t **statement, error *err)
{
    AUTO(pg) lock = NULL;
    PASS(journal_lock(space->book, &lock, err));
    PASS(find_latest(space, record->order.id, statement, err));

    AUTO(json_t) earlier = json_deep_copy(*statement);
    if (earlier == NULL) {
        PASS(compose(space, record, done, statement, err));
    }
    if (!json_get_flag(json_object_get(earlier, "check"), "clean")) {
        json_object_set(*statement, "check", findings);
    }
    PASS(exposure_add_roots(space, *statement, err));
    PASS(exposure_judge(space, *statement, err));
    return json_equal(earlier, *statement) ? ST_OK : append(space, lock, *statement, err);
}

static void look_for_roots(const workspace *space, const json_t *statement, names *asked)
{
    const json_t *roots = json_object_get(statement, "roots");
    for (size_t i = 0; i < json_array_size(roots); i++) {
        const char *name = json_get_text(json_array_get(roots, i), "name");
        root_record found;
        error problem = {0};
        if (!names_contain(asked, name)) {
            names_add(asked, name);
            if (custody_root(space->keeper, name, true, &found, &problem) != ST_OK) {
                log_warning("cannot tell whether a root still exists: %s", problem.message);
            }
        }
    }
}

/* Looks again under the lock, since another process may be doing the same. */
static status finalise(const workspace *space, const char *request_id, size_t *finalised,
                       error *err)
{
    AUTO(pg) lock = NULL;
    AUTO(json_t) statement = NULL;
    PASS(journal_lock(space->book, &lock, err));
    PASS(find_latest(space, request_id, &statement, err));
    if (statement == NULL || is_final(statement)) {
        return ST_OK;
    }

    /* After a restore, the job that replaces the KEK again will issue the next receipt. */
    AUTO(json_t) earlier = json_deep_copy(statement);
    const status exposure = exposure_add_roots(space, statement, err);
    if (exposure != ST_OK) {
        return exposure == ST_CORRUPT ? ST_OK : exposure;
    }
    PASS(exposure_judge(space, statement, err));
    *finalised += is_final(statement);
    return json_equal(earlier, statement) ? ST_OK : append(space, lock, statement, err);
}

status receipts_finalise(const workspace *space, const char *tenant, size_t *finalised, error *err)
{
    AUTO(json_t) open = NULL;
    SCOPED(names) asked = {0};
    *finalised = 0;
    PASS(journal_check(space->book, err));
    PASS(journal_find(
        space->book,
        &(record_query){TYPE_RECEIPT, tenant, .only_latest = true, .state = "destroyed"}, &open,
        err));

    for (size_t i = 0; i < json_array_size(open); i++) {
        json_t *statement = statement_of(json_array_get(open, i));
        look_for_roots(space, statement, &asked);
        PASS(exposure_judge(space, statement, err));
        if (is_final(statement)) {
            PASS(finalise(space, json_get_text(statement, "request_id"), finalised, err));
        }
    }
    return ST_OK;
}

status receipts_pins(const workspace *space, json_t **pins, error *err)
{
    AUTO(json_t) receipts = NULL;
    PASS(journal_check(space->book, err));
    PASS(journal_find(space->book, &(record_query){.type = TYPE_RECEIPT}, &receipts, err));

    *pins = json_array();
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        const json_t *statement = statement_of(json_array_get(receipts, i));
        AUTO(char) holder = string_format("the receipt %s", statement_file_name(statement).text);
        json_t *pin = json_deep_copy(json_object_get(statement, "audit_head"));
        json_object_set_new(pin, "holder", json_string(holder));
        json_array_append_new(*pins, pin);
    }
    return ST_OK;
}
