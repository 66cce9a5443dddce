#include "worker/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"

enum {
    BAR_MIN_WIDTH = 8,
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

static void format_figures(const progress_state *state, amount rate, bool by_bytes, buf *out)
{
    const int64_t items = MIN_OF(state->done.items, state->total.items);
    buf_format(out, " %s/%s%s", text_count((uint64_t)items).text,
               text_count((uint64_t)state->total.items).text, state->total_is_final ? "" : "+");
    if (by_bytes) {
        buf_format(out, "  %s/s", text_bytes((uint64_t)rate.bytes).text);
    } else {
        buf_format(out, "  %s/s", text_count((uint64_t)rate.items).text);
    }

    const int64_t speed = by_bytes ? rate.bytes : rate.items;
    const int64_t left =
        by_bytes ? state->total.bytes - state->done.bytes : state->total.items - state->done.items;
    if (!state->total_is_final) {
        buf_append_text(out, "  listing");
    } else if (speed > 0 && left / speed < INT32_MAX) {
        buf_format(out, "  %s left",
                   duration_format((MAX_OF(left, 0) / speed + 1) * SECOND_US).text);
    }
}

void progress_format(const progress_state *state, amount rate, size_t width, buf *line)
{
    buf_append_text(line, state->title);
    if (state->total.items > 0) {
        /* Work that reads only the items' first bytes moves no bytes to speak of. */
        const bool by_bytes = state->total.bytes > 0 && rate.bytes > 0;
        const double done = by_bytes ? share(state->done.bytes, state->total.bytes)
                                     : share(state->done.items, state->total.items);
        SCOPED(buf) figures = {0};
        buf_format(&figures, " %3d%%", (int)(done * 100));
        format_figures(state, rate, by_bytes, &figures);

        const size_t taken = line->size + figures.size + 3;
        const size_t room = MIN_OF(width > taken ? width - taken : 0, BAR_MAX_WIDTH);
        if (room >= BAR_MIN_WIDTH) {
            buf_append_text(line, " [");
            for (size_t i = 0; i < room; i++) {
                buf_append_byte(line, (double)i + 0.5 < done * (double)room ? '#' : '.');
            }
            buf_append_byte(line, ']');
        }
        buf_append(line, buf_span(&figures));
    }
    buf_truncate(line, width);
}

static amount measure_rate(progress_bar *bar, amount done, int64_t now_us)
{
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
    const amount rate = measure_rate(bar, state->done, now_us);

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
