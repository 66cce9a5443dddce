#include "worker/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"

enum {
    SHARE_WIDTH = sizeof " 100%" - 1,
    BAR_FRAME_WIDTH = sizeof " []" - 1,
    BAR_STEP = 10,
    BAR_MAX_WIDTH = 30,
    DEFAULT_COLUMNS = 80,
};

#define FIRST_DRAW_US (300 * MILLISECOND_US)
#define REDRAW_US (100 * MILLISECOND_US)
#define SAMPLE_US (3 * SECOND_US)

static double share(int64_t done, int64_t total)
{
    return total > 0 ? (double)MIN_OF(done, total) / (double)total : 0;
}

/* Work that reads only the items' first bytes moves no bytes to speak of. */
static bool goes_by_bytes(const progress_state *state, amount rate)
{
    return state->total.bytes > 0 && rate.bytes > 0;
}

static void format_pace(const progress_state *state, amount rate, buf *out)
{
    const bool by_bytes = goes_by_bytes(state, rate);
    const int64_t speed = by_bytes ? rate.bytes : rate.items;
    const int64_t left =
        by_bytes ? state->total.bytes - state->done.bytes : state->total.items - state->done.items;
    if (speed > 0) {
        buf_format(out, "  %s/s", (by_bytes ? text_bytes : text_count)((uint64_t)speed).text);
    }
    if (!state->total_is_final) {
        buf_append_text(out, "  still listing");
    } else if (speed > 0 && left / speed < INT32_MAX) {
        buf_format(out, "  %s left",
                   duration_format((MAX_OF(left, 0) / speed + 1) * SECOND_US).text);
    }
}

/* The bar takes what room there is, in steps, so that it holds still while the figures change. */
static void format_share(const progress_state *state, size_t room, buf *line)
{
    const double done = state->done.bytes > 0 && state->total.bytes > 0
                            ? share(state->done.bytes, state->total.bytes)
                            : share(state->done.items, state->total.items);
    const size_t spare = room - MIN_OF(room, SHARE_WIDTH + BAR_FRAME_WIDTH);
    const size_t cells = MIN_OF(spare / BAR_STEP * BAR_STEP, BAR_MAX_WIDTH);
    if (cells > 0) {
        buf_append_text(line, " [");
        for (size_t i = 0; i < cells; i++) {
            buf_append_byte(line, (double)i + 0.5 <= done * (double)cells ? '#' : '.');
        }
        buf_append_byte(line, ']');
    }
    buf_format(line, " %3d%%", (int)(done * 100));
}

void progress_format(const progress_state *state, amount rate, size_t width, buf *line)
{
    buf_append_text(line, state->title);
    if (state->total.items > 0) {
        SCOPED(buf) counts = {0};
        SCOPED(buf) pace = {0};
        buf_format(&counts, " %s/%s%s",
                   text_count((uint64_t)MIN_OF(state->done.items, state->total.items)).text,
                   text_count((uint64_t)state->total.items).text, state->total_is_final ? "" : "+");
        format_pace(state, rate, &pace);
        if (line->size + SHARE_WIDTH + counts.size + pace.size > width) {
            buf_truncate(&counts, 0);
        }

        /* A share of what has been listed so far would say nothing. */
        const size_t taken = line->size + counts.size + pace.size;
        if (state->total_is_final) {
            format_share(state, width - MIN_OF(taken, width), line);
        } else {
            buf_append_byte(line, ' ');
        }
        buf_append(line, buf_span(&counts));
        buf_append(line, buf_span(&pace));
    }
    buf_truncate(line, width);
}

amount progress_bar_rate(progress_bar *bar, amount done)
{
    const int64_t now_us = clock_steady_us();

    /* Progress falls back when a new step begins. */
    if (bar->sample_us[0] == 0 || done.items < bar->sample[0].items) {
        bar->sample_us[0] = bar->sample_us[1] = now_us;
        bar->sample[0] = bar->sample[1] = done;
    } else if (now_us - bar->sample_us[1] > SAMPLE_US) {
        bar->sample_us[0] = bar->sample_us[1];
        bar->sample[0] = bar->sample[1];
        bar->sample_us[1] = now_us;
        bar->sample[1] = done;
    }
    const double seconds = (double)MAX_OF(now_us - bar->sample_us[0], REDRAW_US) / SECOND_US;
    return (amount){(int64_t)((double)(done.items - bar->sample[0].items) / seconds),
                    (int64_t)((double)MAX_OF(done.bytes - bar->sample[0].bytes, 0) / seconds)};
}

void progress_bar_draw(progress_bar *bar, const progress_state *state)
{
    const int64_t now_us = clock_steady_us();
    bar->started_us = bar->started_us == 0 ? now_us : bar->started_us;
    if (now_us - bar->drawn_us < REDRAW_US) {
        return;
    }
    bar->drawn_us = now_us;
    const amount rate = progress_bar_rate(bar, state->done);

    struct winsize size = {0};
    if (now_us - bar->started_us < FIRST_DRAW_US || ioctl(STDERR_FILENO, TIOCGWINSZ, &size) != 0 ||
        text_equal(getenv("TERM"), "dumb")) {
        return;
    }
    SCOPED(buf) line = {0};
    progress_format(state, rate, (size_t)(size.ws_col > 1 ? size.ws_col : DEFAULT_COLUMNS) - 1,
                    &line);
    (void)fprintf(stderr, "\r%s\033[K", buf_text(&line));
    bar->is_drawn = true;
}

void progress_bar_clear(progress_bar *bar)
{
    if (bar->is_drawn) {
        (void)fputs("\r\033[K", stderr);
    }
    bar->is_drawn = false;
}
