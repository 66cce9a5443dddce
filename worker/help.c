#include "worker/help.h"

#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

enum {
    FLAG_WIDTH = 20
};

static void print_flag(const flag *which)
{
    AUTO(char) usage =
        string_format("--%s %s", which->name, which->value != NULL ? which->value : "");
    if (strlen(usage) > FLAG_WIDTH) {
        say("  %s", usage);
        usage[0] = '\0';
    }
    say("  %-*s %s", FLAG_WIDTH, usage, which->help);
}

static void print_command(const command *chosen)
{
    say("usage: keyturn %s%s%s%s", chosen->name, chosen->operands != NULL ? " " : "",
        chosen->operands != NULL ? chosen->operands : "", chosen->flags != NULL ? " [FLAGS]" : "");
    (void)printf("\n%s.\n", chosen->summary);
    if (chosen->details != NULL) {
        (void)printf("%s\n", chosen->details);
    }
    if (chosen->flags != NULL) {
        (void)puts("\nflags:");
        for (const flag *const *which = chosen->flags; *which != NULL; which++) {
            print_flag(*which);
        }
    }
    (void)printf("\nexample:\n  keyturn %s\n", chosen->example);
}

static bool is_under(const command *known, const char *topic)
{
    return topic == NULL ||
           (text_starts_with(known->name, topic) && known->name[strlen(topic)] == ' ');
}

static void print_list(const char *topic)
{
    (void)puts("usage: keyturn [-c FILE] [--json] COMMAND\n");
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if (is_under(*known, topic)) {
            say("  %-20s %s", (*known)->name, (*known)->summary);
        }
    }
    (void)puts("\n`keyturn help COMMAND` gives a command's flags and an example.");
    if (topic == NULL) {
        (void)puts("The config is -c FILE, else $KEYTURN_CONFIG, else ./keyturn.ini.\n"
                   "Exit codes: 0 done, 1 failed or damaged, 2 usage or config, 3 refused,\n"
                   "4 not found or shredded, 5 unreachable, 6 not finished yet.");
    }
}

static json_t *command_json(const command *known)
{
    json_t *flags = json_array();
    for (const flag *const *which = known->flags; which != NULL && *which != NULL; which++) {
        json_array_append_new(flags, json_pack("{s:s, s:s?, s:s}", "name", (*which)->name, "value",
                                               (*which)->value, "help", (*which)->help));
    }
    return json_pack("{s:s, s:s?, s:s, s:s?, s:o, s:s}", "name", known->name, "operands",
                     known->operands, "summary", known->summary, "details", known->details, "flags",
                     flags, "example", known->example);
}

static void print_json(const invocation *call)
{
    AUTO(json_t) list = json_array();
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if (call->chosen != NULL ? *known == call->chosen : is_under(*known, call->topic)) {
            json_array_append_new(list, command_json(*known));
        }
    }
    say_json(list);
}

void help_print(const invocation *call)
{
    if (call->json) {
        print_json(call);
    } else if (call->chosen != NULL) {
        print_command(call->chosen);
    } else {
        print_list(call->topic);
    }
}
