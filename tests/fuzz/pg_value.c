/* PostgreSQL's binary values: arrays on their way out, and numbers and times on their way in. */
#include "base/pg_value.h"

#include "base/text_file.h"
#include "tests/fuzz/fuzz.h"

static uint32_t take_u32(span *rest)
{
    EXPECT(rest->size >= 4);
    uint32_t number = 0;
    for (size_t i = 0; i < 4; i++) {
        number = number << 8 | fuzz_take_byte(rest);
    }
    return number;
}

/* Each line is an element, and an empty one is NULL. They are read back as array_recv does. */
static void check_array(span input)
{
    SCOPED(pg_array) array = {.element = PG_TYPE_BYTEA};
    uint32_t count = 0;
    for (span rest = input; rest.size > 0; count++) {
        const span line = text_take_line(&rest);
        pg_array_add(&array, pg_bytes(line.size > 0 ? line : NO_SPAN));
    }

    const pg_arg list = pg_list(&array);
    span sent = pg_arg_bytes(&list);
    const uint32_t header[] = {1, 1, PG_TYPE_BYTEA, count, 1};
    for (size_t i = 0; i < COUNT_OF(header); i++) {
        EXPECT(take_u32(&sent) == header[i]);
    }
    while (input.size > 0) {
        const span line = text_take_line(&input);
        EXPECT(take_u32(&sent) == (line.size > 0 ? line.size : UINT32_MAX));
        EXPECT(span_equal(span_take(&sent, line.size), line));
    }
    EXPECT(sent.size == 0);
}

static void check_result(span cell)
{
    char name[] = "value";
    PGresAttDesc column = {.name = name, .format = 1};
    AUTO(pg_rows) rows = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);
    EXPECT(PQsetResultAttrs(rows, 1, &column));
    EXPECT(PQsetvalue(rows, 0, 0, (char *)cell.data, (int)cell.size));

    const pg_arg number = pg_int(pg_get_int(rows, 0, 0));
    EXPECT(span_equal(span_of(number.own + 8 - cell.size, cell.size), cell));

    /* A time is kept, but for the last years before "infinity". */
    const int64_t time_us = pg_get_time(rows, 0, 0);
    const pg_arg time = pg_time(time_us);
    EXPECT(time_us == INT64_MAX || span_equal(span_of(time.own, 8), span_of(number.own, 8)));
}

static void check(span input)
{
    check_array(input);
    if (input.size > 0) {
        check_result(span_take(&input, 8));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "a\n\n{\"b\",NULL}\n", "\x7f\xff\xff\xff\xff\xff\xff\xff", "\xff\xfe");
    SEED_BYTES(seeds, "\x80\0\0\0\0\0\0\0");
}

FUZZ_TARGET(.check = check, .seed = seed)
