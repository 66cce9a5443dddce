/* What the two programs that run targets have in common. */
#pragma once

#include "tests/fuzz/fuzz.h"

void fuzz_seeds_clear(fuzz_seeds *seeds);

/* Prints each target's name on a line. */
void harness_list(void);

/* Sets up the target of that name and adds its seeds. Exits if there is none. */
NEVER_NULL const fuzz_target *harness_start(const char *name, fuzz_seeds *seeds);

void harness_check(const fuzz_target *target, span input);

/* Whether the parser has refused every input so far, which means that the seeds have gone stale. */
bool harness_only_refused(void);
