#include "storage/table/mysql/query.h"

#include <errmsg.h>
#include <mysqld_error.h>
#include <string.h>

#include "base/text.h"

enum {
    /* MySQL's own numbers, which MariaDB's headers lack. */
    MYSQL_QUERY_TIMEOUT = 3024,
    MYSQL_CHECK_VIOLATED = 3819,
    MYSQL_CANNOT_CONVERT = 3854,
    MYSQL_IDLE_TIMEOUT = 4031,
};

DEFINE_AUTO(MYSQL_STMT, mysql_stmt_close)
DEFINE_AUTO(MYSQL_RES, mysql_free_result)
DEFINE_AUTO(MYSQL_BIND, free)

static bool may_pass(unsigned number, const char *state)
{
    switch (number) {
    case CR_CONNECTION_ERROR:
    case CR_CONN_HOST_ERROR:
    case CR_UNKNOWN_HOST:
    case CR_SERVER_GONE_ERROR:
    case CR_SERVER_LOST:
    case CR_SERVER_LOST_EXTENDED:
    case ER_CON_COUNT_ERROR:
    case ER_TOO_MANY_USER_CONNECTIONS:
    case ER_USER_LIMIT_REACHED:
    case ER_MAX_PREPARED_STMT_COUNT_REACHED:
    case ER_LOCK_WAIT_TIMEOUT:
    case ER_OPTION_PREVENTS_STATEMENT:
    case ER_TABLE_DEF_CHANGED:
    case ER_NEED_REPREPARE:
    case ER_CHECKREAD:
    case ER_DISK_FULL:
    case ER_RECORD_FILE_FULL:
    case MYSQL_QUERY_TIMEOUT:
    case MYSQL_IDLE_TIMEOUT:
        return true;
    default:
        /* Connection, rollback, interruption. */
        return text_starts_with(state, "08") || text_starts_with(state, "40") ||
               text_starts_with(state, "70");
    }
}

/* Rejections whose messages name a column or a constraint, and quote no value. */
static bool is_discreet_rejection(unsigned number)
{
    return number == ER_DATA_TOO_LONG || number == ER_NO_DEFAULT_FOR_FIELD ||
           number == ER_BAD_NULL_ERROR || number == ER_CONSTRAINT_FAILED ||
           number == MYSQL_CHECK_VIOLATED || number == ER_TOO_BIG_ROWSIZE ||
           number == WARN_DATA_TRUNCATED;
}

static bool is_rejection(unsigned number, const char *state)
{
    return text_starts_with(state, "22") || text_starts_with(state, "23") ||
           text_starts_with(state, "45") || number == ER_SIGNAL_EXCEPTION ||
           number == ER_TRUNCATED_WRONG_VALUE_FOR_FIELD || number == ER_INVALID_CHARACTER_STRING ||
           number == MYSQL_CANNOT_CONVERT;
}

static status fail_with(maria_link *link, unsigned number, const char *state, const char *message,
                        error *err)
{
    const bool is_clients = (number >= CR_MIN_ERROR && number <= CR_MAX_ERROR) ||
                            (number >= CER_MIN_ERROR && number <= CER_MAX_ERROR);
    link->failure = number;
    link->is_broken = link->is_broken || is_clients;
    link->row_is_at_fault = is_discreet_rejection(number) || is_rejection(number, state);
    if (link->row_is_at_fault && !is_discreet_rejection(number)) {
        return FAIL(err, ST_FAILED,
                    "a constraint, a column's type or a trigger rejects it (error %u, SQLSTATE %s)",
                    number, state);
    }

    /* TLS reports a connection that is cut as it does a bad certificate. */
    const bool is_cut = number == CR_SSL_CONNECTION_ERROR && link->packet_max > 0;
    return FAIL(err, is_cut || may_pass(number, state) ? ST_RETRY : ST_FAILED, "%s", message);
}

status maria_fail(maria_link *link, error *err)
{
    MYSQL *from = link->connection;
    return fail_with(link, mysql_errno(from), mysql_sqlstate(from), mysql_error(from), err);
}

static status fail_statement(maria_link *link, MYSQL_STMT *from, error *err)
{
    return fail_with(link, mysql_stmt_errno(from), mysql_stmt_sqlstate(from),
                     mysql_stmt_error(from), err);
}

void maria_rows_clear(maria_rows *rows)
{
    buf_clear(&rows->bytes);
    free(rows->fields);
    *rows = (maria_rows){0};
}

/* Returns room for the field's bytes. */
static uint8_t *add_field(maria_rows *rows, size_t size, bool is_null)
{
    rows->fields =
        memory_grow(rows->fields, rows->field_count, &rows->capacity, sizeof *rows->fields);
    rows->fields[rows->field_count++] = (maria_field){rows->bytes.size, size, is_null};
    uint8_t *room = buf_extend(&rows->bytes, size + 1);
    room[size] = 0;
    return room;
}

span maria_bytes(const maria_rows *rows, size_t row, size_t field)
{
    if (row >= rows->count || field >= rows->width) {
        return NO_SPAN;
    }
    const maria_field *at = &rows->fields[row * rows->width + field];
    return at->is_null ? NO_SPAN : span_of(rows->bytes.data + at->start, at->size);
}

const char *maria_text(const maria_rows *rows, size_t row, size_t field)
{
    const span bytes = maria_bytes(rows, row, field);
    return bytes.data != NULL ? (const char *)bytes.data : "";
}

int64_t maria_number(const maria_rows *rows, size_t row, size_t field)
{
    return strtoll(maria_text(rows, row, field), NULL, 10);
}

void maria_query_clear(maria_query *query)
{
    buf_clear(&query->sql);
    free(query->values);
    *query = (maria_query){0};
}

static void bind_as(maria_query *query, enum enum_field_types type, span bytes)
{
    query->values =
        memory_grow(query->values, query->count, &query->capacity, sizeof *query->values);
    query->values[query->count++] = (MYSQL_BIND){
        .buffer_type = bytes.data != NULL ? type : MYSQL_TYPE_NULL,
        .buffer = (void *)bytes.data,
        .buffer_length = bytes.size,
    };
}

void maria_bind_text(maria_query *query, const char *text)
{
    bind_as(query, MYSQL_TYPE_STRING, span_of_text(text));
}

void maria_bind_bytes(maria_query *query, span bytes)
{
    bind_as(query, MYSQL_TYPE_LONG_BLOB, bytes);
}

/* Fetching into no room has told each field's length. */
static bool copy_row(MYSQL_STMT *prepared, const MYSQL_BIND *fields, maria_rows *rows)
{
    for (unsigned i = 0; i < rows->width; i++) {
        const bool is_null = fields[i].is_null_value != 0;
        const size_t size = is_null ? 0 : fields[i].length_value;
        MYSQL_BIND into = {
            .buffer_type = MYSQL_TYPE_STRING,
            .buffer = add_field(rows, size, is_null),
            .buffer_length = size + 1,
        };
        if (size > 0 && mysql_stmt_fetch_column(prepared, &into, i, 0) != 0) {
            return false;
        }
    }
    rows->count++;
    return true;
}

static bool copy_rows(MYSQL_STMT *prepared, maria_rows *rows)
{
    rows->width = mysql_stmt_field_count(prepared);
    AUTO(MYSQL_BIND) fields = memory_new(rows->width, sizeof *fields);
    for (MYSQL_BIND *at = fields; at < fields + rows->width; at++) {
        *at = (MYSQL_BIND){.buffer_type = MYSQL_TYPE_STRING,
                           .length = &at->length_value,
                           .is_null = &at->is_null_value};
    }
    if (mysql_stmt_bind_result(prepared, fields) != 0) {
        return false;
    }
    for (;;) {
        const int fetched = mysql_stmt_fetch(prepared);
        if (fetched != 0 && fetched != MYSQL_DATA_TRUNCATED) {
            return fetched == MYSQL_NO_DATA;
        }
        if (!copy_row(prepared, fields, rows)) {
            return false;
        }
    }
}

status maria_query_run(maria_link *link, maria_query *query, maria_rows *rows, error *err)
{
    AUTO(MYSQL_STMT) prepared = mysql_stmt_init(link->connection);
    if (prepared == NULL) {
        return maria_fail(link, err);
    }
    if (mysql_stmt_prepare(prepared, buf_text(&query->sql), query->sql.size) != 0) {
        return fail_statement(link, prepared, err);
    }
    if (mysql_stmt_param_count(prepared) != query->count) {
        return FAIL(err, ST_FAILED, "the database reads a statement otherwise than it was meant");
    }
    if ((query->count > 0 && mysql_stmt_bind_param(prepared, query->values) != 0) ||
        mysql_stmt_execute(prepared) != 0 || (rows != NULL && !copy_rows(prepared, rows))) {
        return fail_statement(link, prepared, err);
    }
    return ST_OK;
}

status maria_run(maria_link *link, const char *sql, maria_rows *rows, error *err)
{
    if (mysql_query(link->connection, sql) != 0) {
        return maria_fail(link, err);
    }
    if (rows == NULL) {
        return ST_OK;
    }
    AUTO(MYSQL_RES) result = mysql_store_result(link->connection);
    if (result == NULL) {
        return maria_fail(link, err);
    }
    rows->width = mysql_num_fields(result);
    for (MYSQL_ROW row = NULL; (row = mysql_fetch_row(result)) != NULL; rows->count++) {
        const unsigned long *sizes = mysql_fetch_lengths(result);
        for (size_t i = 0; i < rows->width; i++) {
            memcpy(add_field(rows, sizes[i], row[i] == NULL), row[i] != NULL ? row[i] : "",
                   sizes[i]);
        }
    }
    return ST_OK;
}
