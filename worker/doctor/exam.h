/* One run of `keyturn doctor`: what its checks work with, and how they report. */
#pragma once

#include "base/json.h"
#include "worker/app.h"

typedef struct {
    const app *loaded;
    bool prints;

    /* Set by the databases' check: whether each answers and has this program's schema. */
    bool has_ledger;
    bool has_keys;

    json_t *findings;
    status worst;
} exam;

/* Each call is one line. subject is what was examined, such as "root main". */
PRINTF_LIKE(4)
void exam_pass(exam *run, const char *subject, const char *check, const char *pattern, ...);
void exam_warn(exam *run, const char *subject, const char *check, const error *problem);
void exam_fail(exam *run, const char *subject, const char *check, status code,
               const error *problem);

/* Passes with good_news if result is ST_OK, and else fails. Returns whether it passed. */
bool exam_judge(exam *run, const char *subject, const char *check, status result,
                const error *problem, const char *good_news);

/* The checks. None may change data or create a schema. worker/commands/doctor.c lists them. */
void examine_databases(exam *run);
void examine_roots(exam *run);
void examine_receipts(exam *run);
void examine_slots(exam *run);
void examine_transits(exam *run);
void examine_profile(exam *run);
void examine_named_keys(exam *run);
void examine_sources(exam *run);
void examine_kafka(exam *run);
void examine_service(exam *run);
