#include "base/tenant.h"

#include <string.h>

#include "base/text.h"

status name_check(const char *what, const char *name, error *err)
{
    static const char HINT[] = "a name is 1 to 128 bytes of UTF-8, with no control character";

    const span text = span_of_text(name);
    if (text.size == 0) {
        return FAIL_HINT(err, ST_USAGE, HINT, "the %s is empty", what);
    }
    if (text.size > NAME_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, HINT, "the %s \"%.32s...\" is %zu bytes long", what, name,
                         text.size);
    }
    if (!utf8_valid(text)) {
        return FAIL_HINT(err, ST_USAGE, HINT, "the %s \"%s\" is not UTF-8", what, name);
    }
    if (!text_is_printable(text)) {
        return FAIL_HINT(err, ST_USAGE, HINT, "the %s \"%s\" holds a control character", what,
                         name);
    }
    return ST_OK;
}

status tenant_check(const char *name, error *err)
{
    PASS(name_check("tenant name", name, err));
    if (strchr(name, '/') != NULL || strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
        return FAIL_HINT(err, ST_USAGE, "a tenant's name holds no slash, and is not . or ..",
                         "the tenant name \"%s\" cannot stand in a path", name);
    }
    return ST_OK;
}
