/* Shell completion, made from the table of commands so that the two cannot differ. */
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "worker/commands/commands.h"

/*
 * The part that both shells share. It takes the words before the cursor, and sets offers to a list
 * of word:description. Bash passes --config=FILE as three words.
 */
static const char OFFERS_START[] =
    "_keyturn_offers() {\n"
    "    local word name='' is_value='' next=() flags=() valued=''\n"
    "    offers=()\n"
    "    _keyturn_look_up\n"
    "    for word in \"$@\"; do\n"
    "        if [[ $word == '=' ]]; then\n"
    "            is_value=yes\n"
    "        elif [[ -n $is_value ]]; then\n"
    "            is_value=''\n"
    "        elif [[ $word == -- ]]; then\n"
    "            return\n"
    "        elif [[ \" -c --config$valued \" == *\" $word \"* ]]; then\n"
    "            is_value=yes\n"
    "        elif [[ $word != -* && $word != help && ${#next[@]} != 0 ]]; then\n"
    "            name=${name:+$name }$word\n"
    "            _keyturn_look_up\n"
    "        fi\n"
    "    done\n"
    "    if [[ -n $is_value ]]; then\n"
    "        return\n"
    "    elif [[ $typed == -* ]]; then\n"
    "        offers=(\"${flags[@]}\" '--config:the config file' '--json:print JSON'\n"
    "            '--help:describe the command')\n"
    "    else\n"
    "        offers=(\"${next[@]}\")\n"
    "    fi\n"
    "}\n\n"
    "_keyturn_look_up() {\n"
    "    next=() flags=() valued=''\n"
    "    case $name in\n";

static const char OFFERS_END[] = "    esac\n}\n\n";

static const char BASH_END[] = "_keyturn() {\n"
                               "    local typed=${COMP_WORDS[COMP_CWORD]} offers offer\n"
                               "    _keyturn_offers \"${COMP_WORDS[@]:1:COMP_CWORD-1}\"\n"
                               "    COMPREPLY=()\n"
                               "    for offer in \"${offers[@]}\"; do\n"
                               "        if [[ ${offer%%:*} == \"$typed\"* ]]; then\n"
                               "            COMPREPLY+=(\"${offer%%:*}\")\n"
                               "        fi\n"
                               "    done\n"
                               "}\n\n"
                               "complete -o default -F _keyturn keyturn\n";

static const char ZSH_END[] = "_keyturn() {\n"
                              "    local typed=$PREFIX offers\n"
                              "    _keyturn_offers \"${(@)words[2,CURRENT-1]}\"\n"
                              "    _describe keyturn offers || _files\n"
                              "}\n\n"
                              "if [[ ${funcstack[1]} == _keyturn ]]; then\n"
                              "    _keyturn\n"
                              "else\n"
                              "    compdef _keyturn keyturn\n"
                              "fi\n";

static void add_offer(buf *script, const char *list, const char *word, const char *description)
{
    buf_format(script, "        %s+=('%s:", list, word);
    for (const char *next = description; *next != '\0'; next++) {
        buf_append(script, *next == '\'' ? span_of_text("'\\''") : span_of(next, 1));
    }
    buf_append_text(script, "')\n");
}

/* The name's first word, which the caller frees. */
static char *first_word(const command *known)
{
    return string_copy_part(known->name, strcspn(known->name, " "));
}

/* Also appends the first words that a second must follow. */
static void add_first_words(buf *script, names *groups)
{
    buf_append_text(script, "    '')\n");
    add_offer(script, "next", "help", "List the commands, or describe one");
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        AUTO(char) first = first_word(*known);
        if (text_equal(first, (*known)->name)) {
            add_offer(script, "next", first, (*known)->summary);
        } else {
            names_add(groups, first);
        }
    }
    names_sort(groups);
    for (size_t i = 0; i < groups->count; i++) {
        add_offer(script, "next", groups->at[i], "A group of commands");
    }
    buf_append_text(script, "        ;;\n");
}

static void add_second_words(buf *script, const char *group)
{
    buf_format(script, "    '%s')\n", group);
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        AUTO(char) first = first_word(*known);
        if (text_equal(first, group) && !text_equal(first, (*known)->name)) {
            add_offer(script, "next", (*known)->name + strlen(group) + 1, (*known)->summary);
        }
    }
    buf_append_text(script, "        ;;\n");
}

static void add_flags(buf *script, const command *known)
{
    buf_format(script, "    '%s')\n", known->name);
    for (const flag *const *which = known->flags; *which != NULL; which++) {
        AUTO(char) word = string_format("--%s", (*which)->name);
        add_offer(script, "flags", word, (*which)->help);
        if ((*which)->value != NULL) {
            buf_format(script, "        valued+=' %s'\n", word);
        }
    }
    buf_append_text(script, "        ;;\n");
}

static void add_offers(buf *script)
{
    SCOPED(names) groups = {0};
    buf_append_text(script, OFFERS_START);
    add_first_words(script, &groups);
    for (size_t i = 0; i < groups.count; i++) {
        add_second_words(script, groups.at[i]);
    }
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if ((*known)->flags != NULL) {
            add_flags(script, *known);
        }
    }
    buf_append_text(script, OFFERS_END);
}

static void print_script(const json_t *result)
{
    (void)fputs(json_get_text(result, "script"), stdout);
}

static status run_completion(invocation *call, error *err)
{
    const char *shell = call->operands.at[0];
    const bool is_zsh = text_equal(shell, "zsh");
    if (!is_zsh && !text_equal(shell, "bash")) {
        return FAIL_HINT(err, ST_USAGE, "give bash or zsh", "there is no completion for \"%s\"",
                         shell);
    }
    SCOPED(buf) script = {0};
    buf_append_text(&script, is_zsh ? "#compdef keyturn\n\n" : "");
    add_offers(&script);
    buf_append_text(&script, is_zsh ? ZSH_END : BASH_END);
    invocation_answer(call, json_pack("{s:s}", "script", buf_text(&script)), print_script);
    return ST_OK;
}

const command COMMAND_COMPLETION = {
    .name = "completion",
    .operands = "bash|zsh",
    .least = 1,
    .most = 1,
    .summary = "Print a script that completes commands and flags",
    .example = "completion bash > keyturn.bash",
    .run = run_completion,
};
