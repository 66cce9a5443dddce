/* Tables that say what the faults which an AWS service names mean for the caller. */
#pragma once

#include <stddef.h>

#include "base/error.h"

typedef struct {
    const char *name;
    status meaning;
    const char *hint; /* or "" */
} aws_fault;

/* The hint for credentials that a service does not accept. */
extern const char AWS_CHECK_KEYS[];

/* Lends the entry of that name; NULL if there is none. */
const aws_fault *aws_fault_find(const aws_fault *table, size_t count, const char *name);
