/* The service that turns the messages of [kafka] topic into jobs, or passes them to rejected. */
#pragma once

#include "worker/service.h"

extern const service_kind KAFKA_INTAKE;
