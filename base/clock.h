/* Time, always in microseconds: PostgreSQL's own precision, so that stored times compare exactly.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/text.h"

#define MILLISECOND_US INT64_C(1000)
#define SECOND_US (1000 * MILLISECOND_US)
#define MINUTE_US (60 * SECOND_US)
#define HOUR_US (60 * MINUTE_US)
#define DAY_US (24 * HOUR_US)

/* Since 1970, by this machine's clock. Never compare it with another machine's. */
int64_t clock_now_us(void);

/* Never goes back, and keeps counting while the process or the machine is suspended. */
int64_t clock_steady_us(void);

void clock_sleep(int64_t duration_us);

/* How long to wait after a number of failures in a row: doubling up to limit_us, with jitter. */
int64_t clock_backoff_us(unsigned failures, int64_t first_us, int64_t limit_us);

/* RFC 3339 in UTC, rounded down to the second. */
label clock_format(int64_t time_us);

/* The two largest units: 35d, 2h 5m, 850ms. */
label duration_format(int64_t duration_us);

/* Reads 0, or numbers with the units ms, s, m, h, d and w, such as 1h30m; 100 years at most. */
bool duration_parse(const char *text, int64_t *duration_us);
