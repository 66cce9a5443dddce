/* The service that moves events from the outbox to [kafka] events, in one worker at a time. */
#pragma once

#include "worker/service.h"

extern const service_kind KAFKA_PUBLISHER;
