/* Rows and cells. */
#include "worker/csv.h"

#include "base/text.h"
#include "base/text_file.h"
#include "tests/fuzz/fuzz.h"

static void append_quoted(const char *text, buf *out)
{
    buf_append_byte(out, '"');
    for (; *text != '\0'; text++) {
        buf_append(out, *text == '"' ? span_of_text("\"\"") : span_of(text, 1));
    }
    buf_append_byte(out, '"');
}

/* Written out with every cell in quotes, a row reads the same. */
static void check_row(const csv_row *row, char separator)
{
    const size_t width = MIN_OF(row->width, CSV_COLUMNS_MAX);
    SCOPED(buf) written = {0};
    for (size_t i = 0; i < width; i++) {
        AUTO(char) text = csv_text_at(row, i);
        append_quoted(text, &written);
        buf_append_byte(&written, (uint8_t)separator);
    }

    csv_cursor cursor = {buf_span(&written), separator, 0};
    SCOPED(csv_row) again = {0};
    EXPECT(csv_take_row(&cursor, &again) || row->reach > width);
    for (size_t i = 0; i < width; i++) {
        AUTO(char) before = csv_text_at(row, i);
        AUTO(char) after = csv_text_at(&again, i);
        EXPECT(text_equal(before, after));
    }
}

static void check(span input)
{
    const char separator = ",;\t\n"[fuzz_take_byte(&input) % 4];
    SCOPED(buf) text = {0};
    if (!ACCEPTED(text_decode(input, &text, ERR), ST_USAGE)) {
        return;
    }
    csv_cursor cursor = {buf_span(&text), separator, 0};
    csv_take_separator(&cursor);

    SCOPED(csv_row) row = {0};
    for (unsigned line = 0; csv_take_row(&cursor, &row); line = row.line) {
        EXPECT(row.line > line && row.line <= text.size);
        EXPECT(row.filled > 0 && row.filled <= row.reach && row.reach <= row.width);
        check_row(&row, cursor.separator);
    }
    EXPECT(cursor.rest.size == 0);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "0id,name\n1, \"a \"\"b\"\",\nc\" ,=\"007\"\n\n,,\n", "0sep=;\na;\"b;\n",
               "2a\t \tb\n", "3acme\n\"Gamma, Inc\"");
}

FUZZ_TARGET(.check = check, .seed = seed)
