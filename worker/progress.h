/* A one-line progress bar on stderr. It shows only on a terminal, and only once work takes a while.
 */
#pragma once

#include "jobs/tally.h"

/* Start from {0}. */
typedef struct {
    int64_t started_us;
    int64_t drawn_us;
    bool is_drawn;

    /* The rate is taken over the last few seconds: from the older of these two samples. */
    int64_t sample_us[2];
    amount sample[2];
} progress_bar;

typedef struct {
    const char *title;
    amount done;
    amount total;
    bool total_is_final;
} progress_state;

void progress_bar_draw(progress_bar *bar, const progress_state *state);

/* Per second, for a caller that shows the line itself. */
amount progress_bar_rate(progress_bar *bar, amount done);

/* Takes the bar off the screen. */
void progress_bar_clear(progress_bar *bar);

/* The line itself, at most width columns wide. rate is per second. */
void progress_format(const progress_state *state, amount rate, size_t width, buf *line);
