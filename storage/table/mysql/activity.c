/*
 * The oldest open write. The server does not say which tables a transaction will touch, so those of
 * all its databases count.
 */
#include <mysqld_error.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/secret.h"
#include "storage/table/mysql/catalog.sql.h"
#include "storage/table/mysql/work.h"

/* InnoDB renews its list of transactions only when nobody has read it for this long. */
#define LIST_REST_US (100 * MILLISECOND_US)

enum {
    TRIES_MAX = 20,
    TAG_SIZE = 8,
};

static void note(open_write *oldest, int64_t age_us, const char *what, const char *session)
{
    if (!oldest->found || age_us > oldest->age_us) {
        *oldest = (open_write){.found = true, .age_us = age_us};
        (void)snprintf(oldest->what, sizeof oldest->what, "%s%s", what, session);
    }
}

/* The list is known to be fresh if it shows this very statement, which has a random tag for that.
 */
static status read_transactions(maria_link *link, open_write *oldest, bool *is_fresh, error *err)
{
    SCOPED(buf) tag = {0};
    SCOPED(maria_rows) rows = {0};
    PASS(random_hex(TAG_SIZE, &tag, err));
    AUTO(char) sql = string_format("/* %s */ %s", buf_text(&tag), SQL_MARIA_TRANSACTIONS);

    const int64_t began_us = clock_steady_us();
    PASS(maria_run(link, SQL_MARIA_PREPARE_TO_WATCH, NULL, err));
    PASS(maria_begin(link, SQL_MARIA_BEGIN_TO_WATCH, err));
    PASS(maria_run(link, sql, &rows, err));
    PASS(maria_commit(link, err));

    size_t own = 0;
    while (own < rows.count && strstr(maria_text(&rows, own, 2), buf_text(&tag)) == NULL) {
        own++;
    }
    *is_fresh = own < rows.count;
    for (size_t row = 0; *is_fresh && row < rows.count; row++) {
        const int64_t lead_s = maria_number(&rows, own, 1) - maria_number(&rows, row, 1);
        if (row != own) {
            note(oldest, (MAX_OF(lead_s, 0) + 1) * SECOND_US + clock_steady_us() - began_us,
                 "a transaction of connection ", maria_text(&rows, row, 0));
        }
    }
    return ST_OK;
}

static status find_transactions(maria_link *link, open_write *oldest, error *err)
{
    for (unsigned tries = 0; tries < TRIES_MAX; tries++) {
        bool is_fresh = false;
        PASS(read_transactions(link, oldest, &is_fresh, err));
        if (is_fresh) {
            return ST_OK;
        }
        clock_sleep(LIST_REST_US + clock_backoff_us(tries + 1, LIST_REST_US / 8, LIST_REST_US * 4));
    }
    return FAIL_HINT(err, ST_RETRY, "have monitors read INNODB_TRX less than ten times a second",
                     "the database gives only a stale list of its transactions");
}

/* In this order, a write that moves on from one stage to the next is seen in at least one. */
static status find_oldest(maria_link *link, open_write *oldest, error *err)
{
    SCOPED(maria_rows) running = {0};
    SCOPED(maria_rows) prepared = {0};
    const int64_t began_us = clock_steady_us();
    PASS(maria_run(link, SQL_MARIA_OLDEST_STATEMENT, &running, err));
    PASS(find_transactions(link, oldest, err));
    PASS(maria_run(link, SQL_MARIA_PREPARED_TRANSACTIONS, &prepared, err));

    /* Within its first second it may be one that has already been answered. */
    if (maria_number(&running, 0, 1) > 0) {
        note(oldest, (maria_number(&running, 0, 1) + 1) * SECOND_US + clock_steady_us() - began_us,
             "a statement of connection ", maria_text(&running, 0, 0));
    }

    /* The server forgets when such a transaction began, so it counts as being of any age. */
    if (prepared.count > 0) {
        note(oldest, clock_now_us(), "a prepared transaction that XA RECOVER lists", "");
    }
    return ST_OK;
}

status maria_open_write(void *self, open_write *oldest, error *err)
{
    maria_server *server = self;
    SCOPED(maria_link) link = {0};

    /* Threads that asked side by side would keep the list stale for each other. */
    pthread_mutex_lock(&server->watch_lock);
    status result = maria_link_take(server->pool, &link, err);
    if (result == ST_OK) {
        result = find_oldest(&link, oldest, err);
    }
    pthread_mutex_unlock(&server->watch_lock);

    if (link.failure == ER_SPECIFIC_ACCESS_DENIED_ERROR) {
        return FAIL_HINT(
            err, ST_REFUSED, "GRANT PROCESS ON *.* to that account; on MySQL, XA_RECOVER_ADMIN too",
            "the account %s cannot see other sessions' transactions", server->address.user);
    }
    return result;
}
