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

char *json_to_text(const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENCODE_ANY);
    if (text == NULL) {
        abort();
    }
    return text;
}
