/* The command line, an argument a line. Nothing is run. */
#include "tests/fuzz/fuzz.h"
#include "worker/args.h"

static void check_call(const invocation *call, const names *words)
{
    const command *chosen = call->chosen;
    EXPECT(call->operands.count >= chosen->least && call->operands.count <= chosen->most);
    for (size_t i = 0; i < call->operands.count; i++) {
        EXPECT(names_contain(words, call->operands.at[i]));
    }

    size_t given = 0;
    for (const flag *const *known = chosen->flags; known != NULL && *known != NULL; known++) {
        if (flag_given(call, *known)) {
            EXPECT((flag_text(call, *known) != NULL) == ((*known)->value != NULL));
            given++;
        }
    }
    EXPECT(given == json_object_size(call->flags));
}

static void check(span input)
{
    SCOPED(names) words = {0};
    names_add(&words, "keyturn");
    while (input.size > 0) {
        AUTO(char) word = fuzz_take_line(&input);
        names_add(&words, word);
    }
    names_add(&words, NULL);
    words.count--;

    SCOPED(invocation) call = {0};
    if (!ACCEPTED(args_parse((int)words.count, words.at, &call, ERR), ST_USAGE)) {
        EXPECT(fuzz_error.hint[0] != '\0');
    } else if (!call.wants_help) {
        check_call(&call, &words);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "-c\nk.ini\n--json\nrotate\ndek\n--id=a\n--run\n--\n-5", "help\njobs",
               "shred\nacme\n--reason\nticket\n--now\n--yes", "jobs\nlist\n--limit\n5",
               "put\nacme\na\n-\n--config=x\n--sorce\nb", "--version");
}

FUZZ_TARGET(.check = check, .seed = seed)
