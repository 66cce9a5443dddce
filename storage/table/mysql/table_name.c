#include "storage/table/mysql/table_name.h"

#include <string.h>

static bool take_identifier(const char **rest, buf *name)
{
    const char *at = *rest;
    if (*at != '`') {
        const size_t size = strcspn(at, ".`\"' \t");
        buf_append(name, span_of(at, size));
        *rest = at + size;
        return size > 0;
    }
    for (at++; *at != '`' || at[1] == '`'; at += *at == '`' ? 2 : 1) {
        if (*at == '\0') {
            return false;
        }
        buf_append_byte(name, (uint8_t)*at);
    }
    *rest = at + 1;
    return name->size > 0;
}

status maria_name_blame(const table_config *config, const char *problem, error *err)
{
    settings_blame(config->section, "table", err, "%s %s", problem, config->table);
    error_hint(err, "write it as in SQL, such as secrets, app.secrets or `my app`.`secrets`");
    return ST_USAGE;
}

status maria_name_read(const table_config *config, const char *database, maria_name *name,
                       error *err)
{
    const char *rest = config->table;
    bool is_valid = take_identifier(&rest, &name->table);
    if (is_valid && *rest == '.') {
        rest++;
        *name = (maria_name){.database = name->table};
        is_valid = take_identifier(&rest, &name->table);
    } else {
        buf_append_text(&name->database, database);
    }
    return is_valid && *rest == '\0' ? ST_OK
                                     : maria_name_blame(config, "no table can be called", err);
}

void maria_name_clear(maria_name *name)
{
    buf_clear(&name->database);
    buf_clear(&name->table);
}

status maria_ask(maria_link *link, const char *sql, const maria_name *name, maria_rows *rows,
                 error *err)
{
    SCOPED(maria_query) query = {0};
    buf_append_text(&query.sql, sql);
    maria_bind_text(&query, buf_text(&name->database));
    maria_bind_text(&query, buf_text(&name->table));
    return maria_query_run(link, &query, rows, err);
}
