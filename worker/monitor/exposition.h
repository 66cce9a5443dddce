/* Prometheus's text format. A family's samples must follow its heading, with no other between. */
#pragma once

#include "base/buf.h"
#include "base/latency.h"

#define EXPOSITION_TYPE "text/plain; version=0.0.4; charset=utf-8"

typedef struct {
    buf *out;
    const char *name; /* without "keyturn_" */
} family;

/* LABELS("kind", name, "outcome", "failed"). Values may be any text. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Writes the heading. type is counter, gauge or histogram. */
family family_begin(buf *out, const char *name, const char *type, const char *help);

/* labels may be NULL. */
void family_add(family metric, const char *const *labels, int64_t value);

/* In seconds, with one label. */
void family_add_latency(family metric, const char *label_name, const char *label_value,
                        const latency *calls);
