#include "worker/args.h"

#include <string.h>

#include "base/text.h"
#include "worker/commands/commands.h"

enum {
    CHOICES_MAX = 64
};

typedef struct {
    char **next;
    invocation *call;
    bool flags_ended;
} parser;

static bool is_group(const char *word)
{
    AUTO(char) start = string_format("%s ", word);
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if (text_starts_with((*known)->name, start)) {
            return true;
        }
    }
    return false;
}

static status unknown_command(const char *name, const char *group, error *err)
{
    SCOPED(names) choices = {0};
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        AUTO(char) first = string_copy_part((*known)->name, strcspn((*known)->name, " "));
        if (group == NULL || strcmp(first, group) == 0) {
            names_add(&choices, group != NULL ? (*known)->name : first);
        }
    }
    names_add(&choices, NULL);
    const char *near = text_suggest(name, (const char *const *)choices.at);
    error_set(err, "unknown command \"%s\"", name);
    if (near != NULL) {
        error_hint(err, "did you mean `keyturn %s`?", near);
    } else {
        error_hint(err, "`keyturn help%s%s` lists them", group != NULL ? " " : "",
                   group != NULL ? group : "");
    }
    return ST_USAGE;
}

static status take_command_word(invocation *call, const char *word, error *err)
{
    if (strcmp(word, "help") == 0) {
        call->wants_help = true;
        return ST_OK;
    }
    AUTO(char) name =
        call->topic != NULL ? string_format("%s %s", call->topic, word) : string_copy(word);
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if (strcmp((*known)->name, name) == 0) {
            call->chosen = *known;
            return ST_OK;
        }
    }
    if (call->topic != NULL || !is_group(word)) {
        return unknown_command(name, call->topic, err);
    }
    call->topic = TAKE(name);
    return ST_OK;
}

static status unknown_flag(const invocation *call, const char *word, const char *name, error *err)
{
    const command *chosen = call->chosen;
    if (chosen == NULL) {
        return FAIL_HINT(err, ST_USAGE, "a command's flags come after the command",
                         "unknown flag %s", word);
    }
    const char *choices[CHOICES_MAX + 1] = {"json", "config"};
    for (size_t i = 0; chosen->flags != NULL && chosen->flags[i] != NULL; i++) {
        choices[i + 2] = chosen->flags[i]->name;
    }
    const char *near = text_suggest(name, choices);
    error_set(err, "`keyturn %s` has no flag %.*s", chosen->name, (int)strcspn(word, "="), word);
    if (near != NULL) {
        error_hint(err, "did you mean --%s?", near);
    } else if (word[1] != '-') {
        error_hint(err, "put -- before a name that starts with a dash");
    } else {
        error_hint(err, "`keyturn help %s` lists its flags", chosen->name);
    }
    return ST_USAGE;
}

static const flag *find_flag(const command *chosen, const char *name)
{
    for (size_t i = 0; chosen != NULL && chosen->flags != NULL && chosen->flags[i] != NULL; i++) {
        if (strcmp(chosen->flags[i]->name, name) == 0) {
            return chosen->flags[i];
        }
    }
    return NULL;
}

/* A flag that follows is not taken as the value: `--reason --yes` has forgotten its reason. */
static status take_value(parser *state, const char *word, const char **value, error *err)
{
    const char *equals = strchr(word, '=');
    if (equals != NULL) {
        *value = equals + 1;
        return ST_OK;
    }
    if (*state->next == NULL || text_starts_with(*state->next, "--")) {
        error_set(err, "%s needs a value", word);
        error_hint(err, "write one that starts with two dashes as %s=VALUE", word);
        return ST_USAGE;
    }
    *value = *state->next++;
    return ST_OK;
}

static status take_own_flag(parser *state, const char *word, const char *name, error *err)
{
    invocation *call = state->call;
    const flag *found = word[1] == '-' ? find_flag(call->chosen, name) : NULL;
    if (found == NULL) {
        return unknown_flag(call, word, name, err);
    }
    if (flag_given(call, found)) {
        return FAIL_HINT(err, ST_USAGE, "give it once", "--%s is given twice", name);
    }
    if (found->value == NULL && strchr(word, '=') != NULL) {
        return FAIL_HINT(err, ST_USAGE, "give it or leave it out", "--%s takes no value", name);
    }
    const char *value = NULL;
    if (found->value != NULL) {
        PASS(take_value(state, word, &value, err));
    }
    /* Unchecked, because a path need not be UTF-8. */
    json_object_set_new(call->flags, name,
                        value != NULL ? json_string_nocheck(value) : json_true());
    return ST_OK;
}

static status take_flag(parser *state, const char *word, error *err)
{
    invocation *call = state->call;
    const char *start = word + (word[1] == '-' ? 2 : 1);
    AUTO(char) name = string_copy_part(start, strcspn(start, "="));

    if (strcmp(word, "--") == 0) {
        state->flags_ended = true;
    } else if (strcmp(word, "-h") == 0 || strcmp(word, "--help") == 0) {
        call->wants_help = true;
    } else if (strcmp(word, "--version") == 0 && call->chosen == NULL) {
        return take_command_word(call, "version", err);
    } else if (strcmp(word, "-c") == 0 || (word[1] == '-' && strcmp(name, "config") == 0)) {
        if (call->config_path != NULL) {
            return FAIL_HINT(err, ST_USAGE, "give it once", "the config is given twice");
        }
        return take_value(state, word, &call->config_path, err);
    } else if (text_starts_with(word, "--json=")) {
        return FAIL_HINT(err, ST_USAGE, "give it or leave it out", "--json takes no value");
    } else if (strcmp(word, "--json") != 0) {
        return take_own_flag(state, word, name, err);
    }
    return ST_OK;
}

static status check_operands(const invocation *call, error *err)
{
    const command *chosen = call->chosen;
    if (chosen == NULL && call->topic != NULL) {
        error_set(err, "`keyturn %s` needs a second word", call->topic);
        error_hint(err, "`keyturn help %s` lists them", call->topic);
        return ST_USAGE;
    }
    if (chosen == NULL) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn help` lists them; `keyturn demo` shows them",
                         "no command was given");
    }
    if (call->operands.count > chosen->most) {
        error_set(err, "`keyturn %s` does not expect \"%s\"", chosen->name,
                  call->operands.at[chosen->most]);
    } else if (call->operands.count < chosen->least) {
        error_set(err, "`keyturn %s` needs %s", chosen->name, chosen->operands);
    } else {
        return ST_OK;
    }
    error_hint(err, "for example: keyturn %s", chosen->example);
    return ST_USAGE;
}

status args_parse(int argc, char **argv, invocation *call, error *err)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        call->json = call->json || strcmp(argv[i], "--json") == 0;
    }
    call->flags = json_object();

    parser state = {argv + (argc > 0), call, false};
    while (*state.next != NULL) {
        const char *word = *state.next++;
        if (!state.flags_ended && word[0] == '-' && word[1] != '\0') {
            PASS(take_flag(&state, word, err));
        } else if (call->chosen == NULL) {
            PASS(take_command_word(call, word, err));
        } else {
            names_add(&call->operands, word);
        }
    }
    return call->wants_help ? ST_OK : check_operands(call, err);
}
