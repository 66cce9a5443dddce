#include <string.h>

#include "base/clock.h"
#include "jobs/erasure/journal_state.h"

journal *journal_new(const workspace *space, archive *place)
{
    journal *book = memory_new(1, sizeof *book);
    book->space = space;
    book->place = place;
    pthread_mutex_init(&book->mutex, NULL);
    return book;
}

void journal_free(journal *book)
{
    pthread_mutex_destroy(&book->mutex);
    mark_clear(&book->cursor);
    names_clear(&book->ignored);
    free(book);
}

status journal_examine(journal *book, size_t *unknown, error *err)
{
    bool is_present = false;
    const status result = place_mark_examine(book, &is_present, err);
    *unknown = 0;
    if (result != ST_OK || !is_present) {
        return result == ST_NOT_FOUND ? ST_OK : result;
    }
    return journal_count_unknown(book, unknown, err);
}

static status check(journal *book, pg *lock, mark_leeway leeway, error *err)
{
    if (book->place == NULL) {
        return ST_OK;
    }
    public_keys keys;
    PASS(place_mark_check(book, leeway, &keys, err));
    return journal_catch_up(book, &keys, lock, err);
}

status journal_check(void *book, error *err)
{
    return check(book, NULL, MARK_AS_IT_IS, err);
}

status journal_check_after_loss(journal *book, error *err)
{
    return check(book, NULL, MARK_MAY_BE_AHEAD, err);
}

status journal_lock(journal *book, pg **lock, error *err)
{
    PASS(custody_lock_records(book->space->keeper, lock, err));
    return check(book, *lock, MARK_AS_IT_IS, err);
}

static status write_out(const journal *book, const json_t *document, error *err)
{
    AUTO(char) text = json_dumps(document, JSON_INDENT(2));
    AUTO(char) file = string_format("%s\n", text);
    if (strlen(file) > STATEMENT_MAX_SIZE) {
        return FAIL(err, ST_FAILED, "the statement is larger than %s",
                    text_bytes(STATEMENT_MAX_SIZE).text);
    }
    return archive_write(book->place, statement_file_name(statement_of(document)).text,
                         span_of_text(file), err);
}

status journal_append(journal *book, pg *lock, json_t *statement, error *err)
{
    const workspace *space = book->space;
    int64_t sequence = 0;
    int64_t now_us = 0;
    PASS(custody_next_sequence(space->keeper, &sequence, err));
    PASS(space->ring->now(space->ring, &now_us, err));
    json_object_set_new(statement, "sequence", json_integer(sequence));
    json_object_set_new(statement, "issued_at", json_time(now_us));

    /* A process that was frozen has lost the lock by now, and must not act on what it saw before.
     */
    AUTO(json_t) document = NULL;
    PASS(statement_sign(space->keeper, statement, &document, err));
    PASS(pg_script(lock, "SELECT", err));
    if (book->place != NULL) {
        PASS(write_out(book, document, err));
    }
    return effect_take(space, document, false, err);
}

status journal_find(journal *book, const record_query *query, json_t **documents, error *err)
{
    public_keys keys;
    bool is_marked = false;
    SCOPED(names) texts = {0};
    AUTO(json_t) list = json_array();
    PASS(custody_public_keys(book->space->keeper, &keys, &is_marked, err));
    PASS(custody_records(book->space->keeper, query, &texts, err));

    for (size_t i = 0; i < texts.count; i++) {
        json_t *document = NULL;
        TRY(statement_open(span_of_text(texts.at[i]), &keys, &document, err), err,
            "a record in the key database");
        json_array_append_new(list, document);
    }
    *documents = TAKE(list);
    return ST_OK;
}

status journal_publish(journal *book, size_t *written, error *err)
{
    if (book->place == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set `receipts` to a folder or an s3:// prefix",
                         "the config has no place for receipts");
    }
    SCOPED(item_list) present = {0};
    SCOPED(names) present_names = {0};
    PASS(check(book, NULL, MARK_MAY_BE_LOST, err));
    PASS(archive_list(book->place, NO_SPAN, &present, err));
    for (size_t i = 0; i < present.count; i++) {
        AUTO(char) name = text_repair(present.at[i].name);
        names_add(&present_names, name);
    }

    AUTO(json_t) missing = NULL;
    PASS(journal_find(book, &(record_query){.except = &present_names}, &missing, err));
    for (*written = 0; *written < json_array_size(missing); ++*written) {
        PASS(write_out(book, json_array_get(missing, *written), err));
    }
    return ST_OK;
}
