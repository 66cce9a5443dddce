#include "worker/command.h"

#include <inttypes.h>

#include "base/text.h"
#include "jobs/erasure/journal.h"
#include "worker/output.h"

exit_code exit_code_of(status result)
{
    switch (result) {
    case ST_OK:
        return EXIT_DONE;
    case ST_USAGE:
        return EXIT_USAGE;
    case ST_REFUSED:
        return EXIT_REFUSED;
    case ST_NOT_FOUND:
        return EXIT_NOT_FOUND;
    case ST_RETRY:
        return EXIT_UNREACHABLE;
    default:
        return EXIT_BAD_RESULT;
    }
}

void invocation_clear(invocation *call)
{
    names_clear(&call->operands);
    json_decref(call->flags);
    free(call->topic);
    if (call->loaded != NULL) {
        app_free(call->loaded);
    }
    *call = (invocation){0};
}

const char *flag_text(const invocation *call, const flag *which)
{
    return json_get_text(call->flags, which->name);
}

bool flag_given(const invocation *call, const flag *which)
{
    return json_object_get(call->flags, which->name) != NULL;
}

status flag_number(const invocation *call, const flag *which, int64_t least, int64_t most,
                   int64_t *value, error *err)
{
    const char *text = flag_text(call, which);
    if (text != NULL && (!text_to_number(text, value) || *value < least || *value > most)) {
        error_set(err, "--%s cannot be \"%s\"", which->name, text);
        error_hint(err, "give a whole number from %" PRId64 " to %" PRId64, least, most);
        return ST_USAGE;
    }
    return ST_OK;
}

status invocation_connect(invocation *call, const workspace **space, error *err)
{
    if (call->loaded == NULL) {
        PASS(app_load(call->config_path, &call->loaded, err));
    }
    *space = &call->loaded->space;
    return app_connect(call->loaded, MAY_SET_UP, err);
}

void invocation_catch_up(const invocation *call)
{
    error problem = {0};
    if (journal_check(call->loaded->space.book, &problem) != ST_OK) {
        say_aside("warning: %s", problem.message);
    }
}

void invocation_answer(const invocation *call, json_t *result, void (*print)(const json_t *result))
{
    if (call->json) {
        say_json(result);
    } else {
        print(result);
    }
    json_decref(result);
}
