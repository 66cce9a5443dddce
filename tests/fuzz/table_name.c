/* Lists of SQL columns, and the names of a table's items. A line each: keys, values, a name. */
#include "base/text.h"
#include "storage/table/name.h"
#include "tests/fuzz/fuzz.h"

/* Written in quotes, a column is read as it is. */
static void check_column(const char *name)
{
    SCOPED(buf) quoted = {0};
    for (const char *at = name; *at != '\0'; at++) {
        buf_append(&quoted, *at == '"' ? span_of_text("\"\"") : span_of(at, 1));
    }
    AUTO(char) list = string_format(" \"%s\" ", buf_text(&quoted));
    AUTO(char) other = string_format("\"%s2\"", buf_text(&quoted));
    AUTO(settings) section = FUZZ_SECTION("source", "database", "d", "table", "t", "tenant_column",
                                          list, "key_columns", list, "value_columns", other);
    SCOPED(table_config) config = {0};
    EXPECT_OK(table_config_read(section, false, &config, ERR));
    EXPECT(config.keys.count == 1 && text_equal(config.keys.at[0], name));
}

static void check_name(const table_config *config, const char *name)
{
    SCOPED(buf) key = {0};
    SCOPED(buf) again = {0};
    size_t column = 0;
    if (ACCEPTED(table_name_parse(config, "acme", name, &key, &column, ERR), ST_USAGE)) {
        EXPECT(column < config->values.count);
        table_name_format(config, buf_span(&key), column, &again);
        EXPECT(text_equal(buf_text(&again), name));
    }
}

static void check(span input)
{
    AUTO(char) keys = fuzz_take_line(&input);
    AUTO(char) values = fuzz_take_line(&input);
    AUTO(char) name = fuzz_text(input);
    AUTO(settings) section = FUZZ_SECTION("source", "database", "d", "table", "t", "tenant_column",
                                          "t", "key_columns", keys, "value_columns", values);
    SCOPED(table_config) config = {0};
    if (!ACCEPTED(table_config_read(section, false, &config, ERR), ST_USAGE)) {
        return;
    }
    EXPECT(config.keys.count <= TABLE_COLUMNS_MAX && config.values.count <= TABLE_COLUMNS_MAX);
    for (size_t i = 0; i < config.keys.count; i++) {
        check_column(config.keys.at[i]);
    }
    check_name(&config, name);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "id\nvalue\na/b%", "t, \"a,\"\"b\"\nv\nacme/x%2Fy%25", "a , b\nv,w\n1//w");
}

FUZZ_TARGET(.check = check, .seed = seed)
