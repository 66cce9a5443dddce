#include "worker/receipt_view.h"

#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "worker/output.h"

enum {
    VALUE_WIDTH = 62,
    LINES_SHOWN = 20,
};

/* Breaks a long value at spaces, under its label. */
PRINTF_LIKE(2) static void field(const char *title, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) value = string_vformat(format, args);
    va_end(args);

    for (const char *rest = value; *rest != '\0'; title = "") {
        size_t size = strlen(rest);
        const char *space = size > VALUE_WIDTH ? memrchr(rest, ' ', VALUE_WIDTH + 1) : NULL;
        size = space != NULL ? (size_t)(space - rest) : size;
        say("  %-14s %.*s", title, (int)size, rest);
        rest += size + (space != NULL);
    }
}

static void print_keys(const json_t *statement)
{
    const json_t *keys = json_object_get(statement, "keys_destroyed");
    for (size_t i = 0; i < MIN_OF(json_array_size(keys), LINES_SHOWN); i++) {
        const json_t *key = json_array_get(keys, i);
        field(i == 0 ? "keys" : "", "%s %s v%" PRId64, json_get_text(key, "key_id"),
              json_get_text(key, "name"), json_get_number(key, "version"));
    }
    if (json_array_size(keys) > LINES_SHOWN) {
        field("", "… and %zu more",
              json_array_size(keys) - LINES_SHOWN +
                  (size_t)json_get_number(statement, "keys_not_listed"));
    }
}

static void print_check(const json_t *check)
{
    const int64_t plaintext = json_get_number(check, "plaintext_items");
    const int64_t unrecognised = json_get_number(check, "unrecognised_items");
    field("items", "%" PRId64 " checked, %" PRId64 " still open, %" PRId64 " deleted",
          json_get_number(check, "items_checked"), json_get_number(check, "items_that_still_open"),
          json_get_number(check, "items_deleted"));
    field("plaintext",
          plaintext > 0 ? "%" PRId64 " left, which can still be read" : "%" PRId64 " left",
          plaintext);

    const json_t *examples = json_object_get(check, "plaintext_examples");
    for (size_t i = 0; i < MIN_OF(json_array_size(examples), LINES_SHOWN); i++) {
        field("", "%s: %s", json_get_text(json_array_get(examples, i), "source"),
              json_get_text(json_array_get(examples, i), "name"));
    }
    if (unrecognised > 0) {
        field("unrecognised", "%" PRId64 " left, which may be readable", unrecognised);
    }
    const json_t *unchecked = json_object_get(check, "sources_not_checked");
    for (size_t i = 0; i < json_array_size(unchecked); i++) {
        field("not checked", "%s", json_get_text(json_array_get(unchecked, i), "problem"));
    }
}

static void print_root(const json_t *root)
{
    const char *name = json_get_text(root, "name");
    if (!json_get_flag(root, "destroyed")) {
        field("root", "%s could still open a backup", name);
    } else if (json_get_text(root, "attested_by") != NULL) {
        field("root", "%s is destroyed, as attested at %s by %s", name,
              json_get_text(root, "noted_at"), json_get_text(root, "attested_by"));
    } else {
        field("root", "%s is destroyed, as its provider said at %s", name,
              json_get_text(root, "noted_at"));
    }
}

static void print_slots(const json_t *slots)
{
    for (size_t i = 0; i < json_array_size(slots); i++) {
        const json_t *slot = json_array_get(slots, i);
        field("key slot", "%s (%s%s) could still open a backup", json_get_text(slot, "name"),
              json_get_text(slot, "kind"),
              json_get_text(slot, "removed_at") != NULL ? ", removed earlier" : "");
    }
}

void receipt_view_print(const json_t *document)
{
    static const char *const FIELDS[][2] = {
        {"reason", "reason"},
        {"request", "request_id"},
        {"asked by", "requested_by"},
        {"asked at", "requested_at"},
        {"refused from", "scheduled_at"},
        {"destroyed at", "destroyed_at"},
        {"cached until", "cached_until"},
    };

    const json_t *statement = json_object_get(document, "statement");
    const char *key = json_get_text(statement, "key");
    say("Erasure of %s%s%s: %s", json_get_text(statement, "tenant"), key != NULL ? "/" : "",
        key != NULL ? key : "", json_get_text(statement, "state"));
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        field(FIELDS[i][0], "%s", json_get_text(statement, FIELDS[i][1]));
    }
    print_keys(statement);
    print_check(json_object_get(statement, "check"));

    const json_t *roots = json_object_get(statement, "roots");
    for (size_t i = 0; i < json_array_size(roots); i++) {
        print_root(json_array_get(roots, i));
    }
    print_slots(json_object_get(statement, "key_slots"));
    if (json_get_flag(statement, "keks_destroyed_at_provider")) {
        field("KEKs", "destroyed at their provider%s",
              json_get_flag(statement, "keks_may_have_copies")
                  ? ", but they could have been exported"
                  : ", which alone ever held them");
    }
    field("meaning", "%s", json_get_text(statement, "meaning"));
    field("issued at", "%s, at entry %" PRId64 " of the audit log",
          json_get_text(statement, "issued_at"),
          json_get_number(json_object_get(statement, "audit_head"), "sequence"));
}
