/* The bound on how many values a JSON document may hold. */
#include "base/json.h"

#include "tests/fuzz/fuzz.h"

/* An empty array or object counts as two. */
// NOLINTNEXTLINE(misc-no-recursion): as deep as Jansson allows
static size_t count_values(json_t *value)
{
    const char *name = NULL;
    json_t *member = NULL;
    size_t count = 0;
    json_object_foreach (value, name, member) {
        count += count_values(member);
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        count += count_values(json_array_get(value, i));
    }
    return 1 + MAX_OF(count, json_is_array(value) || json_is_object(value) ? 1U : 0U);
}

static void check(span input)
{
    AUTO(json_t) document = json_loadb((const char *)input.data, input.size,
                                       JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, NULL);
    EXPECT(json_count_values(input) <= input.size + 1);
    EXPECT(document == NULL || json_count_values(input) == count_values(document));
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "{\"a,[\":[1,{},[null]],\"b\\\\\":\"\\\",{\"}", "[[],[[]],2]");
}

FUZZ_TARGET(.check = check, .seed = seed)
