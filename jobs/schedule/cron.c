#include "jobs/schedule/cron.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum {
    FIELD_COUNT = 5,
    NAME_SIZE = 3,
    SUNDAY_TOO = 7,
    MINUTES_PER_DAY = 24 * 60,

    /* The 29th of February can take 40 years to fall on the same weekday again. */
    LONGEST_WAIT_DAYS = 41 * 366,
};

typedef struct {
    const char *title;
    int least;
    int most;
    const char *names; /* three letters each, from least on; or NULL */
} field;

static const field FIELDS[FIELD_COUNT] = {
    {"minute", 0, 59, NULL},
    {"hour", 0, 23, NULL},
    {"day of the month", 1, 31, NULL},
    {"month", 1, 12, "janfebmaraprmayjunjulaugsepoctnovdec"},
    {"day of the week", 0, SUNDAY_TOO, "sunmontuewedthufrisat"},
};

static bool take_char(const char **rest, char wanted)
{
    const bool found = **rest == wanted;
    *rest += found;
    return found;
}

/* One or two digits. */
static bool take_number(const char **rest, int *number)
{
    const char *start = *rest;
    for (*number = 0; *rest < start + 2 && isdigit((unsigned char)**rest); (*rest)++) {
        *number = *number * 10 + (**rest - '0');
    }
    return *rest > start;
}

static bool take_value(const char **rest, const field *kind, int *value)
{
    *value = kind->least;
    for (const char *name = kind->names; name != NULL && *name != '\0'; name += NAME_SIZE) {
        if (strncasecmp(*rest, name, NAME_SIZE) == 0) {
            *rest += NAME_SIZE;
            return true;
        }
        (*value)++;
    }
    return take_number(rest, value) && *value >= kind->least && *value <= kind->most;
}

static bool take_range(const char **rest, const field *kind, int *first, int *last)
{
    *first = kind->least;
    *last = kind->most;
    if (take_char(rest, '*')) {
        return true;
    }
    if (!take_value(rest, kind, first)) {
        return false;
    }
    if (!take_char(rest, '-')) {
        *last = **rest == '/' ? kind->most : *first;
        return true;
    }
    if (!take_value(rest, kind, last)) {
        return false;
    }
    if (kind->most == SUNDAY_TOO && *last == 0 && *first > 0) {
        *last = SUNDAY_TOO;
    }
    return *first <= *last;
}

static bool read_field(const char *rest, const field *kind, uint64_t *bits)
{
    do {
        int first = 0;
        int last = 0;
        int step = 1;
        if (!take_range(&rest, kind, &first, &last)) {
            return false;
        }
        /* A longer step does not mean what it seems to: the count starts again with each hour. */
        if (take_char(&rest, '/') &&
            (!take_number(&rest, &step) || step == 0 || step > kind->most + 1)) {
            return false;
        }
        for (int value = first; value <= last; value += step) {
            *bits |= UINT64_C(1) << value;
        }
    } while (take_char(&rest, ','));
    return *rest == '\0';
}

static bool has(uint64_t bits, int64_t value)
{
    return (bits >> value & 1) != 0;
}

status cron_parse(const char *text, cron *rule, error *err)
{
    AUTO(char) copy = string_copy(text);
    const char *words[FIELD_COUNT + 1] = {0};
    char *rest = NULL;
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        words[i] = strtok_r(i == 0 ? copy : NULL, " \t", &rest);
        if ((words[i] != NULL) != (i < FIELD_COUNT)) {
            return FAIL_HINT(err, ST_USAGE, "for 03:30 UTC each Sunday, write 30 3 * * sun",
                             "cron needs five fields: minute, hour, day, month and weekday");
        }
    }

    *rule = (cron){.either_day = words[2][0] != '*' && words[4][0] != '*'};
    uint64_t *const bits[] = {&rule->minutes, &rule->hours, &rule->days, &rule->months,
                              &rule->weekdays};
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        if (!read_field(words[i], &FIELDS[i], bits[i])) {
            error_set(err, "the %s in cron cannot be \"%.64s\"", FIELDS[i].title, words[i]);
            error_hint(err,
                       "it takes %d to %d, *, a list (1,5), a rising range (1-5) or a step (*/2)",
                       FIELDS[i].least, FIELDS[i].most);
            return ST_USAGE;
        }
    }
    rule->weekdays |= has(rule->weekdays, SUNDAY_TOO);

    if (cron_next(rule, 0) == 0) {
        return FAIL_HINT(err, ST_USAGE, "choose a day that the month has",
                         "this cron can never fire");
    }
    return ST_OK;
}

static bool matches_day(const cron *rule, int64_t day)
{
    const time_t midnight = day * (DAY_US / SECOND_US);
    struct tm date = {0};
    gmtime_r(&midnight, &date);
    const bool by_date = has(rule->days, date.tm_mday);
    const bool by_weekday = has(rule->weekdays, date.tm_wday);
    return has(rule->months, date.tm_mon + 1) &&
           (rule->either_day ? by_date || by_weekday : by_date && by_weekday);
}

int64_t cron_next(const cron *rule, int64_t after_us)
{
    const int64_t start = after_us / MINUTE_US + 1;
    const int64_t first_day = start / MINUTES_PER_DAY;
    for (int64_t day = first_day; day < first_day + LONGEST_WAIT_DAYS; day++) {
        if (!matches_day(rule, day)) {
            continue;
        }
        for (int64_t minute = day == first_day ? start % MINUTES_PER_DAY : 0;
             minute < MINUTES_PER_DAY; minute++) {
            if (has(rule->hours, minute / 60) && has(rule->minutes, minute % 60)) {
                return day * DAY_US + minute * MINUTE_US;
            }
        }
    }
    return 0;
}

static bool take_time(const char **rest, int64_t *time_us)
{
    int hour = 0;
    int minute = 0;
    *rest += strspn(*rest, " ");
    if (!take_number(rest, &hour) || !take_char(rest, ':') || strspn(*rest, "0123456789") != 2 ||
        !take_number(rest, &minute)) {
        return false;
    }
    *rest += strspn(*rest, " ");
    *time_us = hour * HOUR_US + minute * MINUTE_US;
    return minute < 60 && *time_us <= DAY_US;
}

bool time_window_parse(const char *text, time_window *window)
{
    int64_t opens_us = 0;
    int64_t closes_us = 0;
    if (!take_time(&text, &opens_us) || !take_char(&text, '-') || !take_time(&text, &closes_us)) {
        return false;
    }
    *window = (time_window){opens_us, (closes_us - opens_us + DAY_US) % DAY_US};
    return *text == '\0' && opens_us < DAY_US && opens_us != closes_us;
}

int64_t time_window_next(const time_window *window, int64_t time_us)
{
    const int64_t since_opening_us = (time_us + DAY_US - window->opens_us) % DAY_US;
    if (window->length_us == 0 || since_opening_us < window->length_us) {
        return time_us;
    }
    return time_us + DAY_US - since_opening_us;
}
