/* Statuses and errors, as the public header has them. */
#pragma once

#include "base/error.h"
#include "lib/keyturn.h"

/* For a failure, also fills out, unless that is NULL. */
keyturn_status outcome_of(status result, const error *problem, keyturn_error *out);
