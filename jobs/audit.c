#include "jobs/audit.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <string.h>

#include "base/actor.h"
#include "base/encoding.h"
#include "jobs/audit.sql.h"

enum {
    /* Few enough for memory, even if each lists 250 tenants. */
    BATCH_SIZE = 250
};

static span hash_span(const audit_link *link)
{
    return span_of(link->hash, sizeof link->hash);
}

static json_t *hex_json(span bytes)
{
    SCOPED(buf) hex = {0};
    hex_encode(bytes, &hex);
    return json_string(buf_text(&hex));
}

json_t *audit_link_json(const audit_link *link)
{
    return json_pack("{s:I, s:o}", "sequence", (json_int_t)link->sequence, "hash",
                     hex_json(hash_span(link)));
}

status audit_note(pg *ledger, const char *event, const char *tenant, const json_t *detail,
                  error *err)
{
    AUTO(char) text = json_to_text(detail);
    return PG_QUERY(ledger, SQL_AUDIT_NOTE, NULL, err, pg_text(actor_current()), pg_text(event),
                    pg_text(tenant), pg_text(text));
}

static status extend(audit_link *link, const char *entry, error *err)
{
    SCOPED(buf) input = {0};
    buf_append(&input, hash_span(link));
    buf_append_text(&input, entry);
    link->sequence++;
    if (EVP_Digest(input.data, input.size, link->hash, NULL, EVP_sha256(), NULL) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    return ST_OK;
}

static status read_head(pg *db, const char *sql, audit_link *head, bool *has_pending, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(db, sql, NULL, 0, &rows, err));
    if (pg_count(rows) != 1 || pg_get_bytes(rows, 0, 1).size != AUDIT_HASH_SIZE) {
        return FAIL(err, ST_CORRUPT, "the head of the audit log was edited or removed");
    }
    head->sequence = pg_get_int(rows, 0, 0);
    memcpy(head->hash, pg_get_bytes(rows, 0, 1).data, AUDIT_HASH_SIZE);
    if (has_pending != NULL) {
        *has_pending = pg_get_bool(rows, 0, 2);
    }
    return ST_OK;
}

static char *entry_text(const pg_rows *rows, size_t row, int64_t sequence)
{
    AUTO(json_t) entry =
        json_pack("{s:I, s:s, s:s, s:s, s:s?, s:o?}", "sequence", (json_int_t)sequence, "time",
                  pg_get_text(rows, row, 1), "actor", pg_get_text(rows, row, 2), "event",
                  pg_get_text(rows, row, 3), "tenant", pg_get_text(rows, row, 4), "detail",
                  json_loads(pg_get_text(rows, row, 5), 0, NULL));
    return json_to_text(entry);
}

static status chain(pg *ledger, const buf *key_events, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    audit_link head;
    PASS(pg_begin(ledger, &txn, err));
    PASS(read_head(txn, SQL_AUDIT_HEAD_LOCK, &head, NULL, err));
    PASS(PG_QUERY(txn, SQL_AUDIT_TAKE, &rows, err, pg_text(buf_text(key_events)),
                  pg_int(BATCH_SIZE)));

    const int64_t before = head.sequence;
    SCOPED(pg_array) origins = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) entries = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) hashes = {.element = PG_TYPE_BYTEA};
    for (size_t row = 0; row < pg_count(rows); row++) {
        AUTO(char) entry = entry_text(rows, row, head.sequence + 1);
        PASS(extend(&head, entry, err));
        pg_array_add(&origins, pg_text(pg_get_text(rows, row, 0)));
        pg_array_add(&entries, pg_text(entry));
        pg_array_add(&hashes, pg_bytes(hash_span(&head)));
    }
    PASS(PG_QUERY(txn, SQL_AUDIT_APPEND, NULL, err, pg_int(before), pg_list(&origins),
                  pg_list(&entries), pg_list(&hashes), pg_int(head.sequence),
                  pg_bytes(hash_span(&head))));
    return pg_commit(txn, err);
}

status audit_seal(const workspace *space, audit_link *head, error *err)
{
    audit_link latest;
    bool has_pending = false;
    PASS(read_head(space->ledger, SQL_AUDIT_HEAD, &latest, &has_pending, err));

    /* A batch that is not full is the last, so that a busy installation cannot keep this going. */
    for (bool is_full = true; is_full;) {
        SCOPED(buf) key_events = {0};
        size_t count = 0;
        const int64_t before = latest.sequence;
        PASS(custody_events(space->keeper, BATCH_SIZE, &key_events, &count, err));
        if (count == 0 && !has_pending) {
            break;
        }
        PASS(chain(space->ledger, &key_events, err));
        PASS(custody_drop_events(space->keeper, &key_events, err));
        PASS(read_head(space->ledger, SQL_AUDIT_HEAD, &latest, &has_pending, err));
        is_full = count == BATCH_SIZE || latest.sequence - before >= BATCH_SIZE;
    }
    if (head != NULL) {
        *head = latest;
    }
    return ST_OK;
}

static status read_page(pg *ledger, const audit_filter *filter, pg_rows **rows, error *err)
{
    if (filter->after < 0) {
        return PG_QUERY(ledger, SQL_AUDIT_LATEST, rows, err, pg_text(filter->tenant),
                        pg_int(filter->limit));
    }
    return PG_QUERY(ledger, SQL_AUDIT_PAGE, rows, err, pg_text(filter->tenant),
                    pg_int(filter->limit), pg_int(filter->after));
}

/* So that one tenant's part of the log names no other. */
static void narrow(json_t *entry, const char *tenant)
{
    if (json_object_del(json_object_get(entry, "detail"), "tenants") == 0) {
        json_object_set_new(entry, "tenant", json_string(tenant));
    }
}

status audit_list(pg *ledger, const audit_filter *filter, json_t **entries, error *err)
{
    AUTO(pg_rows) rows = NULL;
    AUTO(json_t) list = json_array();
    PASS(read_page(ledger, filter, &rows, err));
    for (size_t row = 0; row < pg_count(rows); row++) {
        json_t *entry = json_loads(pg_get_text(rows, row, 1), 0, NULL);
        json_array_append_new(list, entry);
        if (filter->tenant != NULL) {
            narrow(entry, filter->tenant);
        }
        if (json_object_set_new(entry, "hash", hex_json(pg_get_bytes(rows, row, 2))) != 0) {
            return FAIL(err, ST_CORRUPT, "entry %" PRId64 " of the audit log was edited",
                        pg_get_int(rows, row, 0));
        }
    }
    *entries = TAKE(list);
    return ST_OK;
}

static status refuse_pin(const json_t *pin, error *err)
{
    return FAIL_HINT(err, ST_CORRUPT,
                     "the log was rewritten, or the ledger was restored from an earlier backup",
                     "the audit log no longer has the entry %" PRId64 " that %s pins",
                     json_get_number(pin, "sequence"), json_get_text(pin, "holder"));
}

/* Pins are in order; *next is the first that has not been passed. */
static status pass_pins(const json_t *pins, size_t *next, const audit_link *link, error *err)
{
    for (; *next < json_array_size(pins); ++*next) {
        const json_t *pin = json_array_get(pins, *next);
        if (json_get_number(pin, "sequence") > link->sequence) {
            break;
        }
        AUTO(json_t) hash = hex_json(hash_span(link));
        if (!json_equal(hash, json_object_get(pin, "hash"))) {
            return refuse_pin(pin, err);
        }
    }
    return ST_OK;
}

static status check_entry(const pg_rows *rows, size_t row, audit_link *link, error *err)
{
    PASS(extend(link, pg_get_text(rows, row, 1), err));
    if (pg_get_int(rows, row, 0) != link->sequence) {
        return FAIL(err, ST_CORRUPT, "entry %" PRId64 " of the audit log was removed",
                    link->sequence);
    }
    if (!span_equal(pg_get_bytes(rows, row, 2), hash_span(link))) {
        return FAIL(err, ST_CORRUPT, "entry %" PRId64 " of the audit log was edited",
                    link->sequence);
    }
    return ST_OK;
}

status audit_verify(pg *ledger, const json_t *pins, audit_link *head, error *err)
{
    /* The head comes first, so entries that are added during the walk are simply left out. */
    audit_link link = {0};
    size_t next_pin = 0;
    PASS(read_head(ledger, SQL_AUDIT_HEAD, head, NULL, err));
    while (link.sequence < head->sequence) {
        const int64_t limit = MIN_OF(head->sequence - link.sequence, BATCH_SIZE);
        AUTO(pg_rows) rows = NULL;
        PASS(read_page(ledger, &(audit_filter){NULL, link.sequence, limit}, &rows, err));
        if (pg_count(rows) == 0) {
            return FAIL(err, ST_CORRUPT,
                        "entry %" PRId64 " of the audit log was removed, and all after it",
                        link.sequence + 1);
        }
        for (size_t row = 0; row < pg_count(rows); row++) {
            PASS(check_entry(rows, row, &link, err));
            PASS(pass_pins(pins, &next_pin, &link, err));
        }
    }
    if (!span_equal(hash_span(&link), hash_span(head))) {
        return FAIL(err, ST_CORRUPT,
                    "the audit log does not end where its head says: it was edited");
    }
    return next_pin < json_array_size(pins) ? refuse_pin(json_array_get(pins, next_pin), err)
                                            : ST_OK;
}
