/* Times of the day and of the calendar, always in UTC: cron expressions and daily windows. */
#pragma once

#include "base/clock.h"

/* Bit n stands for the value n. Sunday is 0. */
typedef struct {
    uint64_t minutes;
    uint64_t hours;
    uint64_t days;
    uint64_t months;
    uint64_t weekdays;
    bool either_day; /* neither day field starts with *, so one of them is enough */
} cron;

/* Reads five fields. ST_USAGE, naming the field, also for an expression that can never fire. */
status cron_parse(const char *text, cron *rule, error *err);

/* The first occurrence later than after_us. */
int64_t cron_next(const cron *rule, int64_t after_us);

/* {0} is always open. */
typedef struct {
    int64_t opens_us; /* since midnight */
    int64_t length_us;
} time_window;

/* Reads HH:MM-HH:MM, which may cross midnight. The start is included, and the end is not. */
bool time_window_parse(const char *text, time_window *window);

/* time_us if the window is open then, or else when it next opens. */
int64_t time_window_next(const time_window *window, int64_t time_us);
