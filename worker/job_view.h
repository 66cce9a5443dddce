/* Job reports, for people. */
#pragma once

#include "base/json.h"

/* "acme", "all tenants", "3 tenants" or "root next". The caller frees it. */
NEVER_NULL char *job_view_subject(const json_t *report);

/* The state, the counts and the notes of a job or a dry run, on stdout. */
void job_view_print(const json_t *report);

/* The same, with who asked and when, and with every failure that the report holds. */
void job_view_print_fully(const json_t *report);

/* What went wrong, the first failures and a hint, on stderr. Nothing if all is well. */
void job_view_print_trouble(const json_t *report);

/* The first of some failures, on stderr; total counts those that are not in the array too. */
void job_view_print_failures(const json_t *failures, int64_t total);

/* An array of summaries, as a table. */
void job_view_print_list(const json_t *summaries);
