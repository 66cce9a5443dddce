/* Values that a text column holds as base64, whole or by their heads. */
#include "base/encoding.h"
#include "storage/table/rows.h"
#include "storage/visitor.h"
#include "tests/fuzz/fuzz.h"

static void check_text(span stored)
{
    const table_value whole = {stored, stored.size, .is_text = true};
    SCOPED(buf) content = {0};
    if (!table_value_decode(&whole, &content)) {
        EXPECT(content.size == 0);
        return;
    }
    EXPECT(table_value_size(&whole) == content.size);

    const table_value head = {span_of(stored.data, MIN_OF(stored.size, TABLE_HEAD_LENGTH)),
                              stored.size, .is_text = true};
    SCOPED(buf) start = {0};
    if (table_value_decode(&head, &start)) {
        EXPECT(span_starts_with(buf_span(&content), buf_span(&start)));
        EXPECT(start.size >= MIN_OF(content.size, ITEM_HEAD_SIZE));
    }
}

/* In lines, as PostgreSQL's encode() writes it. */
static void check_round_trip(span content)
{
    SCOPED(buf) stored = {0};
    for (span rest = content; rest.size > 0;) {
        base64_encode(span_take(&rest, 57), &stored);
        buf_append_byte(&stored, '\n');
    }
    const table_value value = {buf_span(&stored), stored.size, .is_text = true};
    SCOPED(buf) again = {0};
    EXPECT(table_value_decode(&value, &again) == (content.size > 0));
    EXPECT(span_equal(buf_span(&again), content));
    check_text(buf_span(&stored));
}

static void check(span input)
{
    check_text(input);
    check_round_trip(input);
}

static void seed(fuzz_seeds *seeds)
{
    AUTO(char) longer = string_format("%0150d\r\n%0150d", 1, 2);
    SEED_TEXTS(seeds, "S1RSTgE=", "S1RS\r\nTg== \n", "plain text", longer);
}

FUZZ_TARGET(.check = check, .seed = seed)
