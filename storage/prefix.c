#include "storage/prefix.h"

#include <string.h>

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
