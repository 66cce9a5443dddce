/* A sweep looks at every item, and does to each what a kind of job decides. */
#pragma once

#include "jobs/kind.h"
#include "kms/key_set.h"

typedef enum {
    SWEEP_SKIP,    /* none of this job's business */
    SWEEP_MENTION, /* skip it, and keep its name */
    SWEEP_KEEP,    /* already as it should be */
    SWEEP_VERIFY,  /* authenticate it */
    SWEEP_REWRITE, /* encrypt it under the active key of key_name */
    SWEEP_DELETE,
    SWEEP_REPORT, /* leave it, and fail it with problem */
} sweep_action;

typedef struct {
    sweep_action action;
    const char *key_name;
    char problem[512];
} decision;

typedef struct {
    const source_info *source;
    const item *subject;
    const data_key *key; /* NULL for plaintext */
} sighting;

struct sweeper {
    /* Empty items are skipped, and unreadable ones failed, without asking. choice starts as a skip.
     */
    void (*decide)(const task *work, const sighting *seen, decision *choice);

    bool (*covers)(const source_info *info); /* NULL for every source */
    bool reads_content;                      /* it may verify or rewrite */
    bool replaces;
    bool sees_versions;
    bool is_read_only;
    bool is_proof; /* refused unless every recorded source is there, and all have their marker */
};

/* Checks the sources that a sweep will cover, and lists them in the memo. For a step before it. */
status sweep_prepare(task *work, const sweeper *rules, error *err);

/* The check of one source. */
status sweep_prepare_source(const task *work, const sweeper *rules, source *store, error *err);

/* The sources in the memo: an object of names and locations. */
json_t *sweep_sources(const task *work);

/* The source of that name, which must be in this worker's config as the memo has it. */
status sweep_source(const task *work, const char *name, source **store, error *err);

/*
 * Handles items in order and tallies them. *finished is how many from the start are done for good,
 * also on failure. With a rate cap it may stop early, so as not to hold a thread for long.
 */
status sweep_items(task *work, const sweeper *rules, source *store, item_list *items,
                   size_t *finished, error *err);
