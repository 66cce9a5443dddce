/* Reading the command line. */
#include "worker/args.h"

#include <string.h>

#include "tests/support/check.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/commands/order.h"

static status parse(invocation *call, const char *const *words)
{
    int count = 0;
    while (words[count] != NULL) {
        count++;
    }
    invocation_clear(call);
    return args_parse(count, (char **)words, call, ERR);
}

#define PARSE(call, ...) parse((call), (const char *const[]){"keyturn", __VA_ARGS__, NULL})

static void flags_and_operands_mix_freely(void)
{
    SCOPED(invocation) call = {0};
    REQUIRE_OK(PARSE(&call, "rotate", "-c", "a.ini", "dek", "acme", "--key=a=b", "-", "--json",
                     "--reason", "-x", "--lazy"));
    REQUIRE(call.chosen == &COMMAND_ROTATE_DEK && call.operands.count == 2);
    CHECK_TEXT(call.operands.at[1], "-");
    CHECK_TEXT(call.config_path, "a.ini");
    CHECK_TEXT(flag_text(&call, &FLAG_KEY), "a=b");
    CHECK_TEXT(flag_text(&call, &FLAG_REASON), "-x");
    CHECK(call.json && flag_given(&call, &FLAG_LAZY) && !flag_given(&call, &FLAG_ALL));
}

static void two_dashes_end_the_flags(void)
{
    SCOPED(invocation) call = {0};
    REQUIRE_OK(PARSE(&call, "verify", "--", "-5", "--json", "--", "help"));
    CHECK_NUMBER(call.operands.count, 4);
    CHECK(!call.json && !call.wants_help);
}

static void unclear_flags_are_refused(void)
{
    SCOPED(invocation) call = {0};
    CHECK_FAILS(PARSE(&call, "shred", "acme", "--reason", "--yes"), ST_USAGE, "needs a value");
    CHECK_FAILS(PARSE(&call, "shred", "acme", "--yes=no"), ST_USAGE, "takes no value");
    CHECK_FAILS(PARSE(&call, "shred", "acme", "--key", "a", "--key", "b"), ST_USAGE, "twice");
    CHECK_FAILS(PARSE(&call, "-c", "a.ini", "status", "-c", "b.ini"), ST_USAGE, "twice");
    CHECK_FAILS(PARSE(&call, "shred", "acme", "-yes"), ST_USAGE, "no flag -yes");
    CHECK_FAILS(PARSE(&call, "status", "-c"), ST_USAGE, "needs a value");
    CHECK_FAILS(PARSE(&call, "status", "--json=no"), ST_USAGE, "takes no value");
}

static void json_is_known_even_if_an_earlier_word_is_wrong(void)
{
    SCOPED(invocation) call = {0};
    CHECK_FAILS(PARSE(&call, "nonsense", "--json"), ST_USAGE, "unknown command");
    CHECK(call.json);
}

static void help_needs_no_operands(void)
{
    SCOPED(invocation) call = {0};
    CHECK_OK(PARSE(&call, "put", "-h"));
    CHECK(call.wants_help && call.chosen == &COMMAND_PUT);
    CHECK_OK(PARSE(&call, "jobs", "help"));
    CHECK(call.wants_help && call.chosen == NULL);
    CHECK_TEXT(call.topic, "jobs");
}

/* Splits as a shell would, as far as examples need it: double quotes, and no redirection. */
static void split_example(const char *text, names *words)
{
    while (*text != '\0' && strchr("<>|", *text) == NULL) {
        const bool is_quoted = *text == '"';
        text += is_quoted;
        const size_t size = strcspn(text, is_quoted ? "\"" : " ");
        AUTO(char) word = string_copy_part(text, size);
        names_add(words, word);
        text += size + is_quoted;
        text += strspn(text, " ");
    }
}

static void every_example_is_a_call_of_its_command(void)
{
    for (const command *const *known = COMMANDS; *known != NULL; known++) {
        SCOPED(invocation) call = {0};
        SCOPED(names) words = {0};
        names_add(&words, "keyturn");
        split_example((*known)->example, &words);
        names_add(&words, NULL);
        CHECK_OK(parse(&call, (const char *const *)words.at));
        CHECK_TEXT(call.chosen != NULL ? call.chosen->name : "none", (*known)->name);
    }
}

TESTS(TEST(flags_and_operands_mix_freely), TEST(two_dashes_end_the_flags),
      TEST(unclear_flags_are_refused), TEST(json_is_known_even_if_an_earlier_word_is_wrong),
      TEST(help_needs_no_operands), TEST(every_example_is_a_call_of_its_command))
