#include "storage/prefix.h"

#include <string.h>

#include "base/tenant.h"
#include "base/text.h"

static const char PLACEHOLDER[] = "{tenant}";

static bool has_odd_part(const char *pattern)
{
    AUTO(char) path = string_format("/%s", pattern);
    return strstr(path, "//") != NULL || strstr(path, "/./") != NULL ||
           strstr(path, "/../") != NULL;
}

static const char *find_problem(const char *pattern)
{
    const char *place = strstr(pattern, PLACEHOLDER);
    if (place == NULL || strstr(place + 1, PLACEHOLDER) != NULL) {
        return "must hold {tenant} exactly once";
    }
    if (pattern[strlen(pattern) - 1] != '/') {
        return "must end with a slash, or acme would also match acme2";
    }
    if (has_odd_part(pattern)) {
        return "cannot start with a slash or hold an empty, . or .. part";
    }
    return text_is_printable(span_of_text(pattern)) ? NULL : "holds a control character";
}

status prefix_read(const settings *section, const char **pattern, error *err)
{
    *pattern = settings_get(section, "prefix", "{tenant}/");
    const char *problem = find_problem(*pattern);
    if (problem != NULL) {
        settings_blame(section, "prefix", err, "the prefix \"%s\" %s", *pattern, problem);
        error_hint(err, "write it like {tenant}/ or customers/{tenant}/files/");
        return ST_USAGE;
    }
    return ST_OK;
}

char *prefix_expand(const char *pattern, const char *tenant)
{
    const char *place = strstr(pattern, PLACEHOLDER);
    return string_format("%.*s%s%s", (int)(place - pattern), pattern, tenant,
                         place + strlen(PLACEHOLDER));
}

char *prefix_folder(const char *pattern)
{
    const char *end = strstr(pattern, PLACEHOLDER);
    while (end > pattern && end[-1] != '/') {
        end--;
    }
    return string_copy_part(pattern, (size_t)(end - pattern));
}

void prefix_add_tenant(const char *pattern, const char *entry, names *tenants)
{
    AUTO(char) folder = prefix_folder(pattern);
    const char *place = strstr(pattern, PLACEHOLDER);
    const char *lead = pattern + strlen(folder);
    const char *tail = place + strlen(PLACEHOLDER);
    const span start = span_of(lead, (size_t)(place - lead));
    const span end = span_of(tail, strcspn(tail, "/"));

    span rest = span_of_text(entry);
    if (text_starts_with(entry, RESERVED_START) || rest.size < start.size + end.size ||
        !span_equal(span_take(&rest, start.size), start)) {
        return;
    }
    const span middle = span_take(&rest, rest.size - end.size);
    AUTO(char) tenant = string_copy_part((const char *)middle.data, middle.size);
    error ignored = {0};
    if (span_equal(rest, end) && tenant_check(tenant, &ignored) == ST_OK) {
        names_add(tenants, tenant);
    }
}
