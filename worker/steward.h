/*
 * A worker's service that chains waiting audit events, notices a restored database even while there
 * is no work, and finalises receipts whose roots have gone.
 */
#pragma once

#include "worker/service.h"

extern const service_kind STEWARD;
