/*
 * The journal of holds, key slots, erasure orders and receipts. Each is signed and written to the
 * place for receipts before the key database acts on it. So whatever that place has and the
 * database lacks was lost in a crash or a restore, and is acted on again before any key is served.
 * Thread-safe.
 */
#pragma once

#include "jobs/erasure/archive.h"
#include "jobs/erasure/statement.h"
#include "jobs/workspace.h"

/* place may be NULL, and then only the database has the records. Both must outlive the journal. */
NEVER_NULL journal *journal_new(const workspace *space, archive *place);
void journal_free(journal *book);

/*
 * Checks the place's mark, making it the first time, and acts on what the database lacks.
 * ST_REFUSED if the mark is missing or another installation's. Takes a journal; typed for use as a
 * guard.
 */
status journal_check(void *book, error *err);

/*
 * The same for a recovery. The database may be from before an earlier one, so the signing keys that
 * the mark has gained since then are taken on trust.
 */
status journal_check_after_loss(journal *book, error *err);

/* Gives the mark these keys. Takes a journal; typed for use by a recovery. */
status journal_mark(void *book, const public_keys *keys, error *err);

/* As journal_check, but it changes nothing, and only counts the records that the database lacks. */
status journal_examine(journal *book, size_t *unknown, error *err);

/* Checks, and then keeps other writers waiting for as long as the handle lives. */
status journal_lock(journal *book, pg **lock, error *err);

/* Under the lock: numbers, dates and signs a statement, writes it out, and acts on it. */
status journal_append(journal *book, pg *lock, json_t *statement, error *err);

/* An array of the documents that a query finds, oldest first, each with its signature checked. */
status journal_find(journal *book, const record_query *query, json_t **documents, error *err);

/* Marks the place, with its own signing keys and the database's, and fills in its records. */
status journal_publish(journal *book, size_t *written, error *err);

/* The keys to give auditors. If there are several, ST_REFUSED unless the mark lists the same. */
status journal_public_keys(journal *book, public_keys *keys, error *err);
