#include "base/http/fields.h"

#include <string.h>
#include <strings.h>

#include "base/http/url.h"

static void wipe_and_free(char *text)
{
    explicit_bzero(text, strlen(text));
    free(text);
}

void http_fields_clear(http_fields *fields)
{
    for (size_t i = 0; i < fields->count; i++) {
        free(fields->at[i].name);
        wipe_and_free(fields->at[i].value);
    }
    free(fields->at);
    *fields = (http_fields){0};
}

void http_fields_add(http_fields *fields, const char *name, const char *value)
{
    if (value != NULL) {
        fields->at = memory_grow(fields->at, fields->count, &fields->capacity, sizeof *fields->at);
        fields->at[fields->count++] = (http_field){string_copy(name), string_copy(value)};
    }
}

void http_fields_add_all(http_fields *fields, const http_fields *more)
{
    for (size_t i = 0; more != NULL && i < more->count; i++) {
        http_fields_add(fields, more->at[i].name, more->at[i].value);
    }
}

static http_field *find(const http_fields *fields, const char *name)
{
    for (size_t i = 0; i < fields->count; i++) {
        if (strcasecmp(fields->at[i].name, name) == 0) {
            return &fields->at[i];
        }
    }
    return NULL;
}

void http_fields_join(http_fields *fields, const char *name, const char *value)
{
    http_field *earlier = find(fields, name);
    if (earlier == NULL) {
        http_fields_add(fields, name, value);
        return;
    }
    char *joined = string_format("%s,%s", earlier->value, value);
    wipe_and_free(earlier->value);
    earlier->value = joined;
}

const char *http_fields_get(const http_fields *fields, const char *name)
{
    const http_field *found = find(fields, name);
    return found != NULL ? found->value : NULL;
}

static int compare_fields(const void *left, const void *right)
{
    const http_field *a = left;
    const http_field *b = right;
    const int order = strcmp(a->name, b->name);
    return order != 0 ? order : strcmp(a->value, b->value);
}

void http_fields_sort(http_fields *fields)
{
    if (fields->count > 1) {
        qsort(fields->at, fields->count, sizeof *fields->at, compare_fields);
    }
}

void http_fields_encode(const http_fields *fields, buf *out)
{
    SCOPED(http_fields) encoded = {0};
    for (size_t i = 0; i < fields->count; i++) {
        SCOPED(buf) name = {0};
        SCOPED(buf) value = {0};
        url_encode(fields->at[i].name, &name);
        url_encode(fields->at[i].value, &value);
        http_fields_add(&encoded, buf_text(&name), buf_text(&value));
    }
    http_fields_sort(&encoded);
    for (size_t i = 0; i < encoded.count; i++) {
        buf_format(out, "%s%s=%s", i > 0 ? "&" : "", encoded.at[i].name, encoded.at[i].value);
    }
}
