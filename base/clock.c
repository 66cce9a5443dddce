#include "base/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

typedef struct {
    const char *name;
    int64_t size_us;
} time_unit;

static const time_unit UNITS[] = {
    {"w", 7 * DAY_US}, {"d", DAY_US},    {"h", HOUR_US},
    {"m", MINUTE_US},  {"s", SECOND_US}, {"ms", MILLISECOND_US},
};

static int64_t clock_read_us(clockid_t id)
{
    struct timespec now = {0};
    clock_gettime(id, &now);
    return now.tv_sec * SECOND_US + now.tv_nsec / 1000;
}

int64_t clock_now_us(void)
{
    return clock_read_us(CLOCK_REALTIME);
}

int64_t clock_steady_us(void)
{
    return clock_read_us(CLOCK_BOOTTIME);
}

void clock_sleep(int64_t duration_us)
{
    struct timespec left = {duration_us / SECOND_US, duration_us % SECOND_US * 1000};
    while (duration_us > 0 && nanosleep(&left, &left) != 0 && errno == EINTR) {
    }
}

int64_t clock_backoff_us(unsigned failures, int64_t first_us, int64_t limit_us)
{
    int64_t delay_us = first_us;
    for (unsigned i = 1; i < failures && delay_us < limit_us; i++) {
        delay_us *= 2;
    }
    delay_us = MIN_OF(delay_us, limit_us);
    return delay_us / 2 + delay_us / 2 * arc4random_uniform(1001) / 1000;
}

label clock_format(int64_t time_us)
{
    const time_t seconds = time_us / SECOND_US;
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);

    label out = {{0}};
    (void)strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return out;
}

label duration_format(int64_t duration_us)
{
    duration_us = MAX_OF(duration_us, 0);

    const time_unit *unit = &UNITS[1];
    while (duration_us < unit->size_us && unit->size_us > MILLISECOND_US) {
        unit++;
    }
    const int64_t whole = duration_us / unit->size_us;
    const int64_t rest =
        unit->size_us > SECOND_US ? duration_us % unit->size_us / unit[1].size_us : 0;

    label out;
    if (rest > 0) {
        (void)snprintf(out.text, sizeof out.text, "%" PRId64 "%s %" PRId64 "%s", whole, unit->name,
                       rest, unit[1].name);
    } else {
        (void)snprintf(out.text, sizeof out.text, "%" PRId64 "%s", whole, unit->name);
    }
    return out;
}

static int64_t unit_size_us(const char *name, size_t size)
{
    /* An upper-case M could mean months, so it is no unit. */
    if (size == 1 && name[0] == 'M') {
        return 0;
    }
    for (size_t i = 0; i < COUNT_OF(UNITS); i++) {
        if (strlen(UNITS[i].name) == size && strncasecmp(UNITS[i].name, name, size) == 0) {
            return UNITS[i].size_us;
        }
    }
    return 0;
}

bool duration_parse(const char *text, int64_t *duration_us)
{
    const int64_t limit_us = DAY_US * 366 * 100;

    *duration_us = 0;
    if (strcmp(text, "0") == 0) {
        return true;
    }
    do {
        const size_t digits = strspn(text, "0123456789");
        const int64_t number = strtoll(text, NULL, 10);
        text += digits + strspn(text + digits, " ");

        const size_t letters = strcspn(text, "0123456789 ");
        const int64_t size_us = unit_size_us(text, letters);
        if (digits == 0 || size_us == 0 || number > (limit_us - *duration_us) / size_us) {
            return false;
        }
        *duration_us += number * size_us;
        text += letters + strspn(text + letters, " ");
    } while (*text != '\0');
    return true;
}
