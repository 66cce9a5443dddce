#include "worker/serve/grants.h"

#include <string.h>

#include "base/tenant.h"
#include "base/text_file.h"
#include "jobs/kind.h"
#include "worker/http/path.h"
#include "worker/serve/route.h"

/* The kind encrypt has the name of an operation, and one word must not grant both. */
#define ENCRYPT_JOB_WORD "encrypt-job"

void grants_clear(grants *granted)
{
    names_clear(&granted->operations);
    names_clear(&granted->kinds);
    names_clear(&granted->tenants);
    names_clear(&granted->keys);
    names_clear(&granted->owners);
    *granted = (grants){0};
}

static void split(const char *list, names *entries)
{
    while (*list != '\0') {
        const size_t size = strcspn(list, ",");
        const span entry = text_trim(span_of(list, size));
        if (entry.size > 0) {
            AUTO(char) text = string_copy_part((const char *)entry.data, entry.size);
            names_add(entries, text);
        }
        list += size + (list[size] == ',');
    }
}

/* Adds what a word allows. Every word that could have been meant goes to known. */
static bool add_word(const char *word, grants *granted, names *known)
{
    const size_t before = granted->operations.count + granted->kinds.count;
    for (const route_group *const *group = ROUTE_GROUPS; *group != NULL; group++) {
        for (size_t i = 0; i < (*group)->count; i++) {
            const route *one = &(*group)->routes[i];
            if (one->operation == NULL) {
                continue;
            }
            names_add(known, one->operation);
            names_add(known, one->family != NULL ? one->family : one->operation);
            if (text_equal(word, one->operation) || text_equal(word, one->family)) {
                names_add(&granted->operations, one->operation);
            }
        }
    }
    for (const job_kind *const *kind = JOB_KINDS; *kind != NULL; kind++) {
        const char *name = (*kind)->use == USE_ENCRYPT ? ENCRYPT_JOB_WORD : (*kind)->name;
        names_add(known, name);
        if (text_equal(word, name)) {
            names_add(&granted->kinds, (*kind)->name);
        }
    }
    return granted->operations.count + granted->kinds.count > before;
}

static status refuse_word(const settings *section, const char *word, names *known, error *err)
{
    names_sort(known);
    const char **choices = memory_new(known->count + 1, sizeof *choices);
    SCOPED(buf) list = {0};
    for (size_t i = 0; i < known->count; i++) {
        choices[i] = known->at[i];
        buf_format(&list, "%s%s", i > 0 ? ", " : "", known->at[i]);
    }
    const char *near = text_suggest(word, choices);
    free(choices);

    settings_blame(section, "allow", err, "\"%.64s\" is no operation and no kind of job", word);
    if (near != NULL) {
        error_hint(err, "did you mean \"%s\"?", near);
    } else {
        error_hint(err, "list any of these, with commas: %s", buf_text(&list));
    }
    return ST_USAGE;
}

static status read_allow(const settings *section, grants *granted, error *err)
{
    SCOPED(names) words = {0};
    split(settings_get(section, "allow", ""), &words);
    for (size_t i = 0; i < words.count; i++) {
        SCOPED(names) known = {0};
        if (!add_word(words.at[i], granted, &known)) {
            return refuse_word(section, words.at[i], &known, err);
        }
    }
    names_sort(&granted->operations);
    names_sort(&granted->kinds);
    return ST_OK;
}

static status add_scope(const char *entry, grants *granted, error *err)
{
    if (strchr(entry, '*') != NULL) {
        return FAIL_HINT(err, ST_USAGE,
                         "for every tenant, write all_tenants = true; for a * in a name, %2A",
                         "tenants takes no patterns");
    }
    const size_t size = strcspn(entry, "/");
    const bool has_key = entry[size] == '/';
    SCOPED(buf) tenant = {0};
    SCOPED(buf) key = {0};
    if (!path_decode(span_of(entry, size), &tenant) ||
        !path_decode(span_of_text(entry + size + has_key), &key)) {
        return FAIL_HINT(err, ST_USAGE, "write a % in a name as %25, and a comma as %2C",
                         "tenants has a broken escape");
    }
    PASS(tenant_check(buf_text(&tenant), err));
    if (!has_key) {
        names_add(&granted->tenants, buf_text(&tenant));
        return ST_OK;
    }
    PASS(name_check("key name", buf_text(&key), err));
    AUTO(char) both = string_format("%s/%s", buf_text(&tenant), buf_text(&key));
    names_add(&granted->keys, both);
    names_add(&granted->owners, buf_text(&tenant));
    return ST_OK;
}

static status read_scope(const settings *section, grants *granted, error *err)
{
    SCOPED(names) entries = {0};
    split(settings_get(section, "tenants", ""), &entries);
    PASS(settings_flag(section, "all_tenants", &granted->all_tenants, err));
    if (granted->all_tenants && settings_get(section, "tenants", NULL) != NULL) {
        return SETTINGS_FAIL(section, "tenants", err, "give tenants or all_tenants, not both");
    }
    for (size_t i = 0; i < entries.count; i++) {
        error flaw = {0};
        if (add_scope(entries.at[i], granted, &flaw) != ST_OK) {
            settings_blame(section, "tenants", err, "entry %zu: %s", i + 1, flaw.message);
            if (flaw.hint[0] != '\0') {
                error_hint(err, "%s", flaw.hint);
            }
            return ST_USAGE;
        }
    }
    names_sort(&granted->tenants);
    names_sort(&granted->keys);
    names_sort(&granted->owners);
    return ST_OK;
}

status grants_read(const settings *section, grants *granted, error *err)
{
    PASS(read_allow(section, granted, err));
    return read_scope(section, granted, err);
}

bool grants_cover(const grants *granted, const char *tenant, const char *key_name)
{
    if (granted->all_tenants || names_search(&granted->tenants, tenant)) {
        return true;
    }
    if (key_name == NULL) {
        return false;
    }
    AUTO(char) both = string_format("%s/%s", tenant, key_name);
    return names_search(&granted->keys, both);
}

bool grants_touch(const grants *granted, const char *tenant)
{
    return grants_cover(granted, tenant, NULL) || names_search(&granted->owners, tenant);
}

bool grants_allow_order(const grants *granted, const request *order)
{
    /* Here the key picks no items: all the tenant's plaintext would come under it. */
    const char *key_name = order->kind->use == USE_ENCRYPT ? NULL : order->key_name;

    /* A request that names no tenant is for all of them, or for the keys above them all. */
    bool is_covered = granted->all_tenants || order->tenants.count > 0;
    for (size_t i = 0; is_covered && i < order->tenants.count; i++) {
        is_covered = grants_cover(granted, order->tenants.at[i], key_name);
    }
    return is_covered && names_search(&granted->kinds, order->kind->name);
}
