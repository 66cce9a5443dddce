/* A Python program from tests/servers that answers each line of JSON with one. Thread-safe. */
#pragma once

#include "base/json.h"

typedef struct script script;

/* arguments ends with NULL. The test program ends if the script cannot start, or dies. */
NEVER_NULL script *script_start(const char *name, const char *const *arguments);

/* Ends its input, and waits for it to exit. */
void script_free(script *child);

/* Sends question, which it frees, unless that is NULL. Returns the next line of output. */
NEVER_NULL json_t *script_ask(script *child, json_t *question);

/* Parses JSON in which ' stands for ", to keep it readable within C. */
NEVER_NULL json_t *script_json(const char *text);
