/*
 * The mark lists the installation's signing keys, and so does the database. A key counts only if
 * both have it, so whoever can write just one of them cannot bring in a key of their own.
 */
#include "base/log.h"
#include "jobs/erasure/journal_state.h"

typedef struct {
    public_keys known;  /* the database's */
    public_keys marked; /* none if there is no mark */
    size_t shared;
    bool is_expected; /* the database remembers making a mark */
} mark_state;

static status read_mark(const journal *book, mark_state *state, error *err)
{
    SCOPED(buf) pem = {0};
    PASS(custody_public_keys(book->space->keeper, &state->known, &state->is_expected, err));
    const status found = archive_read_mark(book->place, &pem, err);
    if (found != ST_OK) {
        return found == ST_NOT_FOUND ? ST_OK : found == ST_CORRUPT ? ST_REFUSED : found;
    }

    const bool is_read = public_keys_from_pem(buf_span(&pem), &state->marked, err) == ST_OK;
    for (size_t i = 0; is_read && i < state->marked.count; i++) {
        state->shared += public_keys_contain(&state->known, &state->marked.at[i]);
    }
    if (state->shared == 0) {
        return FAIL_HINT(
            err, ST_REFUSED,
            "correct `receipts` or `key_database`; a new installation needs a place of its own",
            "the place for receipts (%s) has the mark of another installation, so no key is served",
            archive_location(book->place));
    }
    return ST_OK;
}

static status judge_mark(const journal *book, const mark_state *state, mark_leeway leeway,
                         error *err)
{
    const char *location = archive_location(book->place);
    if (leeway == MARK_MAY_BE_LOST) {
        return ST_OK;
    }
    if (state->marked.count == 0 && state->is_expected) {
        return FAIL_HINT(err, ST_REFUSED,
                         "mount it, or correct `receipts`; if it is lost for good, run `keyturn "
                         "receipt publish`",
                         "the place for receipts (%s) has lost its mark, so no key is served",
                         location);
    }
    if (state->marked.count > 0 && state->shared < state->known.count) {
        return FAIL_HINT(err, ST_REFUSED,
                         "if a recovery made that key while `receipts` pointed elsewhere, run "
                         "`keyturn receipt publish`; else someone has written to the key database",
                         "the key database has a signing key that the place for receipts (%s) "
                         "lacks, so no key is served",
                         location);
    }
    if (state->shared < state->marked.count && leeway == MARK_AS_IT_IS) {
        return FAIL_HINT(err, ST_REFUSED,
                         "restore a later backup, or run `keyturn recover` again; if the old root "
                         "is back, `keyturn receipt publish` accepts that key",
                         "the place for receipts (%s) has a signing key from a recovery that the "
                         "key database has not seen, so no key is served",
                         location);
    }
    return ST_OK;
}

static status trust_marked_keys(const journal *book, mark_state *state, error *err)
{
    const size_t count = state->marked.count - state->shared;
    for (size_t i = 0; i < state->marked.count; i++) {
        PASS(public_keys_add(&state->known, &state->marked.at[i], err));
    }
    log_warning("accepting %zu signing key%s from the mark in %s, as left by an earlier recovery",
                count, text_plural(count), archive_location(book->place));
    return custody_trust_keys(book->space->keeper, &state->marked, err);
}

status journal_mark(void *book, const public_keys *keys, error *err)
{
    archive *place = ((journal *)book)->place;
    SCOPED(buf) pem = {0};
    PASS(public_keys_to_pem(keys, &pem, err));
    return place != NULL ? archive_write_mark(place, buf_span(&pem), err) : ST_OK;
}

status place_mark_check(journal *book, mark_leeway leeway, public_keys *keys, error *err)
{
    mark_state state = {0};
    PASS(read_mark(book, &state, err));
    PASS(judge_mark(book, &state, leeway, err));
    if (state.marked.count > 0 && state.shared < state.known.count) {
        const size_t count = state.known.count - state.shared;
        log_warning("accepting %zu signing key%s from the key database into the mark in %s", count,
                    text_plural(count), archive_location(book->place));
    }
    if (state.shared < state.marked.count) {
        PASS(trust_marked_keys(book, &state, err));
    }
    if (state.marked.count < state.known.count) {
        PASS(journal_mark(book, &state.known, err));
    }
    *keys = state.known;
    return state.is_expected ? ST_OK : custody_set_marked(book->space->keeper, err);
}

/* A key that was swapped fails every true receipt, but one that was added would go unnoticed. */
status journal_public_keys(journal *book, public_keys *keys, error *err)
{
    bool is_marked = false;
    PASS(custody_public_keys(book->space->keeper, keys, &is_marked, err));
    if (keys->count == 1 || book->place == NULL) {
        return ST_OK;
    }
    return place_mark_check(book, MARK_AS_IT_IS, keys, err);
}

status place_mark_examine(journal *book, bool *is_present, error *err)
{
    mark_state state = {0};
    PASS(read_mark(book, &state, err));
    *is_present = state.marked.count > 0;
    return judge_mark(book, &state, MARK_AS_IT_IS, err);
}
