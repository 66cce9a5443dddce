/* Commands: how each is described, and what it is called with. */
#pragma once

#include <stdint.h>

#include "base/json.h"
#include "base/names.h"
#include "worker/app.h"

typedef enum {
    EXIT_DONE = 0,
    EXIT_BAD_RESULT = 1,
    EXIT_USAGE = 2,
    EXIT_REFUSED = 3,
    EXIT_NOT_FOUND = 4,
    EXIT_UNREACHABLE = 5,
    EXIT_UNFINISHED = 6,
} exit_code;

exit_code exit_code_of(status result);

typedef struct {
    const char *name;  /* without its dashes */
    const char *value; /* what to call its value, or NULL if it takes none */
    const char *help;
} flag;

#define FLAGS(...) ((const flag *const[]){__VA_ARGS__, NULL})

typedef struct command command;

typedef struct {
    const command *chosen; /* NULL if only help was asked for */
    names operands;
    json_t *flags; /* by name: a string, or true */
    const char *config_path;
    bool json;
    bool wants_help;
    char *topic; /* for help on a group of commands, such as "jobs" */

    app *loaded;

    /* For a command that has printed its own bad news, and so returns ST_OK. */
    exit_code exit;
} invocation;

#define ANY_NUMBER SIZE_MAX

struct command {
    const char *name; /* one word or two */
    const char *operands;
    size_t least;
    size_t most;
    const flag *const *flags; /* may be NULL */

    const char *summary;
    const char *details; /* may be NULL; lines of at most 80 columns */
    const char *example; /* without "keyturn " */

    status (*run)(invocation *call, error *err);
};

void invocation_clear(invocation *call);

/* A flag's value or NULL, and whether a flag was given. */
const char *flag_text(const invocation *call, const flag *which);
bool flag_given(const invocation *call, const flag *which);

/* Leaves value alone if the flag was not given. */
status flag_number(const invocation *call, const flag *which, int64_t least, int64_t most,
                   int64_t *value, error *err);

/* Loads the config, and connects. The workspace lasts as long as the invocation. */
status invocation_connect(invocation *call, const workspace **space, error *err);

/* For a command that only looks: acts on records that a restored database lacks, or warns. */
void invocation_catch_up(const invocation *call);

/* Prints a result, which it takes: as JSON if that was asked for, or else through print. */
void invocation_answer(const invocation *call, json_t *result, void (*print)(const json_t *result));
