/* A receipt, for people. */
#pragma once

#include "base/json.h"

/* Takes an object with the member "statement". */
void receipt_view_print(const json_t *document);
