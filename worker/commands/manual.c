/* The man page, made from the table of commands so that the two cannot differ. */
#include <stdio.h>

#include "worker/commands/commands.h"

static const char OPENING[] =
    ".TH KEYTURN 1 \"\" \"keyturn " KEYTURN_VERSION "\" \"User Commands\"\n"
    ".ad l\n"
    ".nh\n"
    ".SH NAME\n"
    "keyturn \\- rotate encryption keys, re-encrypt data and erase tenants\n"
    ".SH SYNOPSIS\n"
    "\\fBkeyturn\\fR [\\fB\\-c\\fR \\fIFILE\\fR] [\\fB\\-\\-json\\fR] \\fICOMMAND\\fR\n"
    ".SH DESCRIPTION\n"
    "keyturn rotates the encryption keys of multi-tenant data, re-encrypts that data while your\n"
    "application keeps running, and erases tenants by destroying their keys.\n"
    "Results go to standard output; progress, errors and hints to standard error.\n"
    ".SH OPTIONS\n"
    ".TP\n\\fB\\-c\\fR, \\fB\\-\\-config\\fR \\fIFILE\\fR\n"
    "the config; by default $KEYTURN_CONFIG, or else ./keyturn.ini\n"
    ".TP\n.B \\-\\-json\nprint one JSON document, also for an error\n"
    ".TP\n\\fB\\-h\\fR, \\fB\\-\\-help\\fR\nlist the commands, or describe one\n"
    ".TP\n.B \\-\\-\nend the flags, before a name that starts with a dash\n"
    ".SH COMMANDS\n";

static const char *const EXITS[] = {
    [EXIT_DONE] = "done",
    [EXIT_BAD_RESULT] = "the job ended incomplete or failed, or something did not verify",
    [EXIT_USAGE] = "bad usage or config",
    [EXIT_REFUSED] = "refused for safety",
    [EXIT_NOT_FOUND] = "no such tenant, item, key or job; or it was shredded",
    [EXIT_UNREACHABLE] = "a service cannot be reached",
    [EXIT_UNFINISHED] = "the job is waiting or paused",
};

/* What roff would take for a request, or turn into a character that no shell knows. */
static const char *escape_of(char c)
{
    switch (c) {
    case '\\':
        return "\\e";
    case '-':
        return "\\-";
    case '\'':
        return "\\(aq";
    case '"':
        return "\\(dq";
    case '`':
        return "\\(ga";
    case '~':
        return "\\(ti";
    case '\n':
        return "\n\\&";
    default:
        return NULL;
    }
}

/* Appends markup, and then text unless that is NULL. */
static void add(buf *page, const char *markup, const char *text)
{
    buf_append_text(page, markup);
    for (; text != NULL && *text != '\0'; text++) {
        const char *escape = escape_of(*text);
        buf_append(page, escape != NULL ? span_of_text(escape) : span_of(text, 1));
    }
}

static void add_command(buf *page, const command *known)
{
    add(page, ".SS \"keyturn ", known->name);
    add(page, known->operands != NULL ? " " : "", known->operands);
    add(page, "\"\n\\&", known->summary);
    add(page, known->details != NULL ? ".\n\\&" : ".", known->details);
    for (const flag *const *which = known->flags; which != NULL && *which != NULL; which++) {
        add(page, "\n.TP\n\\fB\\-\\-", (*which)->name);
        add(page, (*which)->value != NULL ? " \\fI" : "", (*which)->value);
        add(page, "\\fR\n\\&", (*which)->help);
    }
    add(page, "\n.PP\nExample: \\fBkeyturn ", known->example);
    add(page, "\\fR\n", NULL);
}

static void print_text(const json_t *result)
{
    (void)fputs(json_get_text(result, "text"), stdout);
}

static status run_manual(invocation *call, error *err)
{
    (void)err;
    SCOPED(buf) page = {0};
    add(&page, OPENING, NULL);
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        add_command(&page, *known);
    }
    add(&page, ".SH EXIT STATUS\n", NULL);
    for (size_t code = 0; code < COUNT_OF(EXITS); code++) {
        buf_format(&page, ".TP\n.B %zu\n%s\n", code, EXITS[code]);
    }
    invocation_answer(call, json_pack("{s:s}", "text", buf_text(&page)), print_text);
    return ST_OK;
}

const command COMMAND_MANUAL = {
    .name = "manual",
    .summary = "Print the man page, as roff",
    .example = "manual | man -l -",
    .run = run_manual,
};
