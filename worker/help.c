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

static void print_list(const char *topic)
{
    (void)puts("usage: keyturn [-c FILE] [--json] COMMAND\n");
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        if (topic == NULL || text_starts_with((*known)->name, topic)) {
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

void help_print(const invocation *call)
{
    if (call->chosen != NULL) {
        print_command(call->chosen);
    } else {
        print_list(call->topic);
    }
}
