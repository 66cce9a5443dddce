/* What stands after the equals sign in the config. */
#include "worker/config_value.h"

#include <string.h>

#include "base/text.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    static const char *const KEYS[] = {"password", "table", "after_new_key"};
    AUTO(char) written = fuzz_take_line(&input);
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        /* A variable's name is no secret. */
        SCOPED(buf) value = {0};
        const status result = config_value_read(KEYS[i], written, &value, ERR);
        const bool has_variable = strstr(written, "${") != NULL;
        if (has_variable ? ACCEPTED(result, ST_USAGE) : ACCEPTED_QUIETLY(result, ST_USAGE)) {
            EXPECT(has_variable || strstr(written, buf_text(&value)) != NULL);
        }
    }

    /* Any text can be written in quotes. */
    if (strchr(written, '\'') == NULL && strstr(written, "${") == NULL) {
        AUTO(char) quoted = string_format("'%s' ; a note", written);
        SCOPED(buf) value = {0};
        EXPECT_OK(config_value_read("password", quoted, &value, ERR));
        EXPECT(text_equal(buf_text(&value), written));
    }
}

static void seed(fuzz_seeds *seeds)
{
    setenv("A", "' ; ${A}", 1);
    SEED_TEXTS(seeds, "30s ; note", "\"" FUZZ_SECRET " ; b\" # c", "'${A}$${A}$A'",
               "\"App\".\"Secrets\"", FUZZ_SECRET " a #2");
}

FUZZ_TARGET(.check = check, .seed = seed)
