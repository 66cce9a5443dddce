#include "storage/table/mysql/shape.h"

#include <string.h>

#include "base/clock.h"
#include "storage/table/mysql/catalog.sql.h"

enum {
    KEY_COLUMN_SIZE_MAX = 3072, /* what an index can hold, and well within what a sort looks at */
};

/* The fields of SQL_MARIA_COLUMNS. */
enum {
    FIELD_NAME,
    FIELD_TYPE,
    FIELD_IS_UNSIGNED,
    FIELD_IS_REQUIRED,
    FIELD_CHARSET,
    FIELD_COLLATION,
    FIELD_SIZE_MAX,
    FIELD_SCALE,
    FIELD_IS_STAMP,
};

#define KIND(name) (1U << COLUMN_##name)

typedef struct {
    const char *setting;
    unsigned kinds;
    const char *kinds_in_words;
} role;

static const role TENANT = {
    "tenant_column",
    KIND(INTEGER) | KIND(UUID) | KIND(STRING) | KIND(TEXT) | KIND(ENUM) | KIND(BYTES),
    "an integer, uuid, text or varbinary",
};

/* An enum sorts by number but compares by name, and a float does not print exactly. */
static const role KEY = {
    "key_columns",
    KIND(INTEGER) | KIND(DECIMAL) | KIND(TIME) | KIND(UUID) | KIND(STRING) | KIND(FIXED_BYTES) |
        KIND(BYTES),
    "an integer, decimal, date, time, uuid, char, varchar, binary or varbinary",
};

static const role VALUE = {
    "value_columns",
    KIND(STRING) | KIND(TEXT) | KIND(BYTES) | KIND(BLOB),
    "a blob, varbinary, text or varchar",
};

static const role KEY_ID = {
    "key_id_columns",
    KIND(STRING) | KIND(TEXT) | KIND(FIXED_BYTES) | KIND(BYTES),
    "text, binary or varbinary",
};

typedef struct {
    const table_config *config;
    maria_shape *shape;
    maria_rows columns;
} survey;

static void survey_clear(survey *state)
{
    maria_rows_clear(&state->columns);
}

PRINTF_LIKE(2) static const char *keep(maria_shape *shape, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) text = string_vformat(format, args);
    va_end(args);
    names_add(&shape->strings, text);
    return shape->strings.at[shape->strings.count - 1];
}

static const char *quote(maria_shape *shape, const char *name)
{
    SCOPED(buf) inner = {0};
    for (; *name != '\0'; name++) {
        buf_append(&inner, *name == '`' ? span_of_text("``") : span_of(name, 1));
    }
    return keep(shape, "`%s`", buf_text(&inner));
}

static status describe(maria_link *link, const maria_name *name, survey *state, error *err)
{
    maria_shape *shape = state->shape;
    SCOPED(maria_rows) rows = {0};
    PASS(maria_ask(link, SQL_MARIA_DESCRIBE, name, &rows, err));
    if (rows.count == 0) {
        return maria_name_blame(state->config, "the database has, or shows this account, no table",
                                err);
    }
    const char *database = quote(shape, buf_text(&name->database));
    shape->name = keep(shape, "%s.%s", database, quote(shape, buf_text(&name->table)));
    shape->created = keep(shape, "%s", maria_text(&rows, 0, 2));

    const char *type = maria_text(&rows, 0, 0);
    if (strcmp(type, "SYSTEM VERSIONED") == 0) {
        return FAIL_HINT(err, ST_REFUSED, "ALTER TABLE … DROP SYSTEM VERSIONING",
                         "%s keeps earlier versions of its rows, which no rotation reaches",
                         shape->name);
    }
    if (strcmp(type, "BASE TABLE") != 0) {
        return FAIL_HINT(err, ST_REFUSED, "name the table that holds the rows",
                         "%s is %s, which can hide rows", shape->name,
                         strcmp(type, "VIEW") == 0 ? "a view" : "not an ordinary table");
    }
    if (strcmp(maria_text(&rows, 0, 1), "InnoDB") != 0) {
        return FAIL_HINT(err, ST_REFUSED, "ALTER TABLE … ENGINE = InnoDB",
                         "%s is stored by %s, without InnoDB's transactions and row locks",
                         shape->name, maria_text(&rows, 0, 1));
    }
    return ST_OK;
}

static bool is_among(const char *word, const char *words)
{
    AUTO(char) spaced = string_format(" %s ", word);
    return strstr(words, spaced) != NULL;
}

static maria_kind kind_of(const char *type)
{
    static const char *const TYPES[COLUMN_OTHER] = {
        [COLUMN_INTEGER] = " tinyint smallint mediumint int bigint ",
        [COLUMN_DECIMAL] = " decimal ",
        [COLUMN_TIME] = " date time datetime timestamp ",
        [COLUMN_UUID] = " uuid ",
        [COLUMN_STRING] = " char varchar ",
        [COLUMN_TEXT] = " tinytext text mediumtext longtext ",
        [COLUMN_ENUM] = " enum ",
        [COLUMN_FIXED_BYTES] = " binary ",
        [COLUMN_BYTES] = " varbinary ",
        [COLUMN_BLOB] = " tinyblob blob mediumblob longblob ",
    };

    size_t kind = 0;
    while (kind < COLUMN_OTHER && !is_among(type, TYPES[kind])) {
        kind++;
    }
    return (maria_kind)kind;
}

/* Left to itself, the server would compare a large integer with text as two floats. */
static const char *conversion(const survey *state, size_t row, const maria_column *column)
{
    const maria_rows *rows = &state->columns;
    switch (column->kind) {
    case COLUMN_INTEGER:
        return maria_number(rows, row, FIELD_IS_UNSIGNED) ? "CAST(? AS UNSIGNED)"
                                                          : "CAST(? AS SIGNED)";
    case COLUMN_DECIMAL:
        return keep(state->shape, "CAST(? AS DECIMAL(65, %d))",
                    (int)maria_number(rows, row, FIELD_SCALE));
    case COLUMN_TIME:
        return strcmp(column->type, "time") == 0 ? "CAST(? AS TIME(6))" : "CAST(? AS DATETIME(6))";
    case COLUMN_STRING:
    case COLUMN_TEXT:
    case COLUMN_ENUM:
        return keep(state->shape, "CONVERT(? USING %s) COLLATE %s", column->charset,
                    quote(state->shape, maria_text(rows, row, FIELD_COLLATION)));
    default:
        return "?";
    }
}

static maria_column column_from(const survey *state, size_t row)
{
    const maria_rows *rows = &state->columns;
    const char *name = maria_text(rows, row, FIELD_NAME);
    maria_column column = {
        .name = quote(state->shape, name),
        .type = keep(state->shape, "%s", maria_text(rows, row, FIELD_TYPE)),
        .charset = keep(state->shape, "%s", maria_text(rows, row, FIELD_CHARSET)),
        .kind = kind_of(maria_text(rows, row, FIELD_TYPE)),
        .size_max = maria_number(rows, row, FIELD_SIZE_MAX),
        .required = maria_number(rows, row, FIELD_IS_REQUIRED) != 0,
    };
    if (!maria_is_binary(&column)) {
        column.as_text = keep(state->shape, "CAST(%s AS CHAR)", column.name);
        column.from_text = conversion(state, row, &column);
    } else if (names_contain(&state->config->tenant, name)) {
        column.as_text = column.name;
        column.from_text = "CAST(? AS BINARY)";
    } else {
        column.as_text = keep(state->shape, "LOWER(HEX(%s))", column.name);
        column.from_text = "UNHEX(?)";
    }
    return column;
}

static status check_column(const survey *state, const role *as, const maria_column *column,
                           error *err)
{
    const settings *section = state->config->section;
    if ((as->kinds & (1U << column->kind)) == 0) {
        return SETTINGS_FAIL(section, as->setting, err, "the column %s is %s, not %s", column->name,
                             column->type, as->kinds_in_words);
    }

    /* These hold ASCII as it is, and all their text comes back the same from UTF-8. */
    if (column->charset[0] != '\0' &&
        !is_among(column->charset, " utf8mb4 utf8mb3 utf8 latin1 ascii ")) {
        return SETTINGS_FAIL(section, as->setting, err,
                             "the column %s is in %s, not in UTF-8, latin1 or ascii", column->name,
                             column->charset);
    }
    if (as == &VALUE &&
        state->config->encoding == (maria_is_binary(column) ? ENCODING_BASE64 : ENCODING_BYTEA)) {
        return SETTINGS_FAIL(section, "encoding", err,
                             "the column %s is %s, which that encoding does not fit", column->name,
                             column->type);
    }
    if (as == &KEY && (!column->required || column->size_max > KEY_COLUMN_SIZE_MAX)) {
        return FAIL_HINT(err, ST_REFUSED, "set key_columns to the primary key",
                         "the key column %s of %s can be %s", column->name, state->shape->name,
                         column->required ? "too long to sort by" : "NULL");
    }
    return ST_OK;
}

static status find_columns(const survey *state, const role *as, const names *wanted,
                           maria_column *found, error *err)
{
    for (size_t i = 0; i < wanted->count; i++) {
        size_t row = 0;
        while (row < state->columns.count &&
               strcmp(maria_text(&state->columns, row, FIELD_NAME), wanted->at[i]) != 0) {
            row++;
        }
        if (row == state->columns.count) {
            settings_blame(state->config->section, as->setting, err, "%s has no column \"%s\"",
                           state->shape->name, wanted->at[i]);
            error_hint(err, "give its exact name, in the same case and without backticks");
            return ST_USAGE;
        }
        found[i] = column_from(state, row);
        PASS(check_column(state, as, &found[i], err));
    }
    return ST_OK;
}

static void find_stamps(const survey *state)
{
    for (size_t row = 0; row < state->columns.count; row++) {
        if (maria_number(&state->columns, row, FIELD_IS_STAMP) != 0) {
            const char *name = quote(state->shape, maria_text(&state->columns, row, FIELD_NAME));
            buf_format(&state->shape->keep_stamps, ", %s = %s", name, name);
        }
    }
}

static status find_index(maria_link *link, const maria_name *name, survey *state, error *err)
{
    SCOPED(maria_rows) rows = {0};
    PASS(maria_ask(link, SQL_MARIA_UNIQUE_INDEXES, name, &rows, err));
    bool fits = true;
    for (size_t row = 0; row < rows.count; row++) {
        const char *column = maria_text(&rows, row, 1);
        fits = fits && (names_contain(&state->config->keys, column) ||
                        names_contain(&state->config->tenant, column));
        if (strcmp(maria_text(&rows, row, 0), maria_text(&rows, row + 1, 0)) == 0) {
            continue;
        }
        if (fits) {
            state->shape->index = quote(state->shape, maria_text(&rows, row, 0));
            return ST_OK;
        }
        fits = true;
    }
    return FAIL_HINT(err, ST_REFUSED, "set key_columns to the primary key, or add a unique index",
                     "no index makes the tenant and key columns unique in %s", state->shape->name);
}

status maria_shape_read(maria_link *link, const table_config *config, const maria_name *name,
                        maria_shape **shape, error *err)
{
    AUTO(maria_shape) made = memory_new(1, sizeof *made);
    made->owners = 1;
    made->read_us = clock_steady_us();
    made->key_count = config->keys.count;
    made->value_count = config->values.count;
    made->has_key_ids = config->key_ids.count > 0;

    SCOPED(survey) state = {.config = config, .shape = made};
    PASS(describe(link, name, &state, err));
    PASS(maria_ask(link, SQL_MARIA_COLUMNS, name, &state.columns, err));
    PASS(find_columns(&state, &TENANT, &config->tenant, &made->tenant, err));
    PASS(find_columns(&state, &KEY, &config->keys, made->keys, err));
    PASS(find_columns(&state, &VALUE, &config->values, made->values, err));
    PASS(find_columns(&state, &KEY_ID, &config->key_ids, made->key_ids, err));
    PASS(find_index(link, name, &state, err));
    find_stamps(&state);
    *shape = TAKE(made);
    return ST_OK;
}

maria_shape *maria_shape_share(maria_shape *shape)
{
    shape->owners++;
    return shape;
}

void maria_shape_release(maria_shape *shape)
{
    if (--shape->owners == 0) {
        names_clear(&shape->strings);
        buf_clear(&shape->keep_stamps);
        free(shape);
    }
}
