#include "base/json.h"

#include "base/clock.h"
#include "base/text.h"

json_t *json_text(const char *text)
{
    if (text == NULL) {
        return json_null();
    }
    AUTO(char) repaired = text_repair(text);
    return json_string(repaired);
}

json_t *json_time(int64_t time_us)
{
    return time_us == 0 ? json_null() : json_string(clock_format(time_us).text);
}

const char *json_get_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

int64_t json_get_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

bool json_get_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

size_t json_count_values(span text)
{
    size_t count = 1;
    bool in_string = false;
    for (size_t i = 0; i < text.size; i++) {
        const uint8_t c = text.data[i];
        if (c == '"') {
            in_string = !in_string;
        } else if (in_string) {
            i += c == '\\';
        } else {
            count += c == ',' || c == '[' || c == '{';
        }
    }
    return count;
}

char *json_to_text(const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENCODE_ANY);
    if (text == NULL) {
        abort();
    }
    return text;
}
