#include <string.h>

#include "base/log.h"
#include "jobs/erasure/journal_state.h"

enum {
    /* A restore loses the latest records, so it shows among the last few that the database had. */
    RECORDS_RECHECKED = 8,
    SEQUENCE_DIGITS = 12,
};

/* What the place holds from some position on, and which of that the database lacks. */
typedef struct {
    item_list files;
    names unknown;
} survey;

static void survey_clear(survey *found)
{
    item_list_clear(&found->files);
    names_clear(&found->unknown);
}

/* What is too large, or is a link or the like, is nothing that keyturn wrote. */
static bool could_be_record(const item *file)
{
    if (file->size > STATEMENT_MAX_SIZE || (file->outcome == ITEM_FAILED && file->size == 0)) {
        return false;
    }
    return strspn(file->name, "0123456789") == SEQUENCE_DIGITS &&
           text_is_printable(span_of_text(file->name));
}

static status take_survey(journal *book, span after, survey *found, error *err)
{
    SCOPED(names) candidates = {0};
    PASS(archive_list(book->place, after, &found->files, err));
    for (size_t i = 0; i < found->files.count; i++) {
        const item *file = &found->files.at[i];
        if (file->outcome == ITEM_FAILED && strcmp(file->name, ".") == 0) {
            return FAIL(err, ST_REFUSED, "the folder of records in %s %s, so no key is served",
                        archive_location(book->place), file->problem);
        }
        if (could_be_record(file)) {
            names_add(&candidates, file->name);
        }
    }
    return candidates.count > 0
               ? custody_unknown_records(book->space->keeper, &candidates, &found->unknown, err)
               : ST_OK;
}

static bool is_ignored(journal *book, const char *name)
{
    pthread_mutex_lock(&book->mutex);
    const bool ignored = names_search(&book->ignored, name);
    pthread_mutex_unlock(&book->mutex);
    return ignored;
}

static bool has_news(journal *book, const survey *found)
{
    for (size_t i = 0; i < found->unknown.count; i++) {
        if (!is_ignored(book, found->unknown.at[i])) {
            return true;
        }
    }
    return false;
}

/* Only records that the database has move the cursor, so a forged name cannot hide real ones. */
static void move_cursor(journal *book, const survey *found)
{
    size_t passed = 0;
    for (size_t i = found->files.count; i > 0; i--) {
        const item *file = &found->files.at[i - 1];
        if (could_be_record(file) && !names_search(&found->unknown, file->name) &&
            passed++ == RECORDS_RECHECKED) {
            pthread_mutex_lock(&book->mutex);
            mark_set(&book->cursor, "", file->position);
            pthread_mutex_unlock(&book->mutex);
            return;
        }
    }
}

static void ignore(journal *book, const char *name, const char *why)
{
    log_warning("ignoring records/%s in %s: %s", name, archive_location(book->place), why);
    pthread_mutex_lock(&book->mutex);
    names_add(&book->ignored, name);
    names_sort(&book->ignored);
    pthread_mutex_unlock(&book->mutex);
}

static status replay(journal *book, const public_keys *keys, const char *name, error *err)
{
    /* A file that cannot be read might be an order, so only one that has been read is ignored. */
    SCOPED(buf) text = {0};
    const status read = archive_read(book->place, name, &text, err);
    if (read != ST_OK) {
        return read == ST_NOT_FOUND ? ST_OK : read == ST_CORRUPT ? ST_REFUSED : read;
    }

    AUTO(json_t) document = NULL;
    const status opened = statement_open(buf_span(&text), keys, &document, err);
    if (opened == ST_CORRUPT) {
        ignore(book, name, err->message);
        return ST_OK;
    }
    PASS(opened);
    const json_t *statement = statement_of(document);
    if (strcmp(statement_file_name(statement).text, name) != 0) {
        ignore(book, name, "it is a copy of another record");
        return ST_OK;
    }
    log_warning(
        "the key database lacks records/%s (%s, tenant %s), as after a restore; applying it", name,
        json_get_text(statement, "type"), json_get_text(statement, "tenant"));
    return effect_take(book->space, document, true, err);
}

static status replay_all(journal *book, const public_keys *keys, pg *lock, error *err)
{
    SCOPED(survey) found = {0};
    PASS(take_survey(book, NO_SPAN, &found, err));
    for (size_t i = 0; i < found.unknown.count; i++) {
        if (!is_ignored(book, found.unknown.at[i])) {
            PASS(pg_script(lock, "SELECT", err));
            PASS(replay(book, keys, found.unknown.at[i], err));
        }
    }
    return ST_OK;
}

status journal_catch_up(journal *book, const public_keys *keys, pg *lock, error *err)
{
    SCOPED(mark) cursor = {0};
    pthread_mutex_lock(&book->mutex);
    mark_set(&cursor, "", mark_position(&book->cursor));
    pthread_mutex_unlock(&book->mutex);

    SCOPED(survey) found = {0};
    PASS(take_survey(book, mark_position(&cursor), &found, err));
    if (!has_news(book, &found)) {
        move_cursor(book, &found);
        return ST_OK;
    }

    /* Most often someone is just writing it, and the lock waits for them to finish. */
    AUTO(pg) own_lock = NULL;
    if (lock == NULL) {
        PASS(custody_lock_records(book->space->keeper, &own_lock, err));
    }
    return replay_all(book, keys, lock != NULL ? lock : own_lock, err);
}

status journal_count_unknown(journal *book, size_t *count, error *err)
{
    SCOPED(survey) found = {0};
    PASS(take_survey(book, NO_SPAN, &found, err));
    *count = found.unknown.count;
    return ST_OK;
}
