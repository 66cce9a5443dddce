#include "worker/commands/flags.h"

#include "base/log.h"
#include "base/tenant.h"
#include "jobs/sources.h"

const flag FLAG_SOURCE = {"source", "NAME", "the source to use; by default the config's first"};
const flag FLAG_KEY = {"key", "NAME", "one named key of the tenant"};
const flag FLAG_MAX_ITEMS = {"max-items-per-second", "N", "a cap across all workers; 0 for none"};
const flag FLAG_MAX_BYTES = {"max-bytes-per-second", "SIZE", "the same for bytes, such as 50MiB"};
const flag FLAG_LOG_FORMAT = {"log-format", "FORMAT", "text, or json for an object on each line"};

status flags_find_source(invocation *call, source **store, error *err)
{
    PASS(tenant_check(call->operands.at[0], err));
    if (flag_given(call, &FLAG_KEY)) {
        PASS(name_check("key name", flag_text(call, &FLAG_KEY), err));
    }
    PASS(app_load(call->config_path, &call->loaded, err));
    return sources_find(&call->loaded->space, flag_text(call, &FLAG_SOURCE), store, err);
}

status flags_read_caps(const invocation *call, rate_caps *caps, error *err)
{
    PASS(flag_number(call, &FLAG_MAX_ITEMS, 0, INT32_MAX, &caps->items, err));
    const char *bytes = flag_text(call, &FLAG_MAX_BYTES);
    if (bytes != NULL && !text_to_bytes(bytes, &caps->bytes)) {
        return FAIL_HINT(err, ST_USAGE, "give a size such as 500000, 64KiB or 1.5GB",
                         "--%s cannot be \"%s\"", FLAG_MAX_BYTES.name, bytes);
    }
    return ST_OK;
}

status flags_choose_log_format(const invocation *call, error *err)
{
    const char *choice = flag_text(call, &FLAG_LOG_FORMAT);
    if (text_equal(choice, "json")) {
        log_use_json();
    } else if (choice != NULL && !text_equal(choice, "text")) {
        return FAIL_HINT(err, ST_USAGE, "give text or json", "--%s cannot be \"%s\"",
                         FLAG_LOG_FORMAT.name, choice);
    }
    return ST_OK;
}
