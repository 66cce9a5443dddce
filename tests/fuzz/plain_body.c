/* The body of a key call: whatever the quick reader takes, Jansson reads the same way. */
#include "worker/serve/calls/plain_body.h"

#include "base/json.h"
#include "tests/fuzz/fuzz.h"

enum {
    ITEMS_AT_MOST = 3
};

static bool agrees(const json_t *object, const char *field, span text)
{
    const char *value = json_get_text(object, field);
    return text.data == NULL ? value == NULL
                             : value != NULL && span_equal(span_of_text(value), text);
}

static void check_item(const json_t *object, call_item item, size_t other_fields)
{
    EXPECT(json_is_object(object));
    EXPECT(agrees(object, "plaintext", item.value) && agrees(object, "key", item.key));
    EXPECT(json_object_size(object) ==
           other_fields + (item.value.data != NULL) + (item.key.data != NULL));
}

static void check(span input)
{
    SCOPED(plain_body) body = {0};
    if (!plain_body_read(input, "plaintext", ITEMS_AT_MOST, &body)) {
        return;
    }
    AUTO(json_t) object =
        json_loadb((const char *)input.data, input.size, JSON_REJECT_DUPLICATES, NULL);
    const json_t *items = json_object_get(object, "items");
    check_item(object, body.top, body.is_batch);
    EXPECT(body.is_batch == json_is_array(items) && body.count == json_array_size(items));
    EXPECT(body.count <= ITEMS_AT_MOST && !(body.is_batch && body.top.value.data != NULL));
    for (size_t i = 0; i < body.count; i++) {
        check_item(json_array_get(items, i), body.items[i], 0);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(
        seeds, "{\"plaintext\":\"\"}", " {\r\n\t\"key\" : \"a b\", \"plaintext\": \"Zg==\"}\n",
        "{\"plaintext\":\"AAAABBBBCCCCDDDDEEEEFFFFGGGGHHHHIIIIJJJJ\\/KKKLLLLMMMMNNNNOOOOPPPP\"}",
        "{\"plaintext\":\"AAAABBBBCCCCDDDDEEEEFFFFGGGGHHHHIIIIJJJJKKKKLLLLMMMMNNNNOOOOPPPP\"}",
        "{\"items\":[{\"plaintext\":\"Zg==\",\"key\":\"b\"},{},{\"key\":\"\"}],\"key\":\"a\"}",
        "{\"items\":[{},{},{},{}]}", "{\"items\":[{}],\"items\":[{}]}",
        "{\"key\":\"a\",\"key\":\"a\"}", "{\"items\":[{}],\"plaintext\":\"\"}");
}

FUZZ_TARGET(.check = check, .seed = seed)
