/* What `root list` says, which `status` says too. */
#pragma once

#include "base/json.h"
#include "worker/app.h"

/* Every root that the config names or that has ever been active, as a JSON array. */
status roots_report(const app *loaded, json_t **out, error *err);
void roots_print(const json_t *roots);
