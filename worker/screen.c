#include "worker/screen.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/text.h"
#include "worker/output.h"

#define GO_HOME "\033[H"
#define CLEAR_LINE_END "\033[K"
#define CLEAR_SCREEN_END "\033[J"

enum {
    DEFAULT_COLUMNS = 80,
    DEFAULT_ROWS = 24,
};

/* The last column and the last row stay free, so that nothing wraps or scrolls. */
screen_size screen_measure(void)
{
    struct winsize size = {0};
    (void)ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    return (screen_size){(size_t)(size.ws_col > 1 ? size.ws_col : DEFAULT_COLUMNS) - 1,
                         (size_t)(size.ws_row > 1 ? size.ws_row : DEFAULT_ROWS) - 1};
}

static void begin_frame(const screen *display, bool redraws, size_t rows, buf *out)
{
    if (!redraws) {
        buf_append_text(out, display->has_shown ? "\n" : "");
        return;
    }
    /* What was on the screen scrolls away, and is not written over. */
    for (size_t i = 0; !display->has_shown && i < rows; i++) {
        buf_append_byte(out, '\n');
    }
    buf_append_text(out, GO_HOME);
}

status screen_show(screen *display, const names *lines, error *err)
{
    const screen_size size = screen_measure();
    const bool redraws = isatty(STDOUT_FILENO) && !text_equal(getenv("TERM"), "dumb");

    SCOPED(buf) out = {0};
    begin_frame(display, redraws, size.rows, &out);
    for (size_t i = 0; i < MIN_OF(lines->count, size.rows); i++) {
        AUTO(char) line = display_fit(lines->at[i], size.columns);
        buf_format(&out, "%s%s\n", line, redraws ? CLEAR_LINE_END : "");
    }
    buf_append_text(&out, redraws ? CLEAR_SCREEN_END : "");

    display->has_shown = true;
    if (fputs(buf_text(&out), stdout) == EOF || fflush(stdout) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot write to standard output");
    }
    return ST_OK;
}
