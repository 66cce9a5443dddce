#include "base/terminal.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <termios.h>
#include <unistd.h>

#include "base/file.h"
#include "base/text.h"

static const int FATAL_SIGNALS[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};

/* One question at a time, since a signal handler must find these. */
static pthread_mutex_t asking = PTHREAD_MUTEX_INITIALIZER;
static int terminal = -1;
static struct termios usual;

static void restore_and_die(int number)
{
    (void)tcsetattr(terminal, TCSAFLUSH, &usual);
    (void)signal(number, SIG_DFL);
    (void)raise(number);
}

/* A signal that the program handles or ignores is left to it. */
static void swap_handlers(void (*from)(int), void (*to)(int))
{
    for (size_t i = 0; i < COUNT_OF(FATAL_SIGNALS); i++) {
        struct sigaction action;
        if (sigaction(FATAL_SIGNALS[i], NULL, &action) == 0 && action.sa_handler == from) {
            (void)sigaction(FATAL_SIGNALS[i], &(struct sigaction){.sa_handler = to}, NULL);
        }
    }
}

static status read_answer(const terminal_question *question, buf *answer, error *err)
{
    for (size_t line_start = 0; answer->size <= question->limit;) {
        uint8_t *byte = buf_extend(answer, 1);
        size_t got = 0;
        PASS(file_read_fully(terminal, byte, 1, &got, err));
        if (got == 1 && *byte == usual.c_cc[VINTR]) {
            return FAIL(err, ST_STOPPED, "interrupted");
        }
        if (got == 1 && *byte != '\n') {
            continue;
        }
        if (got == 0 || answer->size - 1 == line_start || question->wants_more == NULL ||
            !question->wants_more(buf_span(answer))) {
            buf_truncate(answer, answer->size - 1);
            return ST_OK;
        }
        line_start = answer->size;
    }
    return FAIL(err, ST_USAGE, "what was typed is longer than the limit of %s",
                text_bytes(question->limit).text);
}

static status ask_quietly(const terminal_question *question, buf *answer, error *err)
{
    /* Ctrl-C ends the line instead of the process, and Ctrl-Z cannot leave a shell with no echo. */
    struct termios quiet = usual;
    quiet.c_lflag = (quiet.c_lflag & ~(tcflag_t)(ECHO | ECHONL | ISIG)) | ICANON;
    quiet.c_cc[VEOL] = usual.c_cc[VINTR];
    if (tcsetattr(terminal, TCSAFLUSH, &quiet) != 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot hide what is typed");
    }
    status result = file_write_fully(terminal, span_of_text(question->prompt), err);
    result = result == ST_OK ? read_answer(question, answer, err) : result;

    /* Flushing keeps the rest of a pasted secret from the shell. */
    (void)file_write_fully(terminal, span_of_text("\n"), &(error){0});
    (void)tcsetattr(terminal, TCSAFLUSH, &usual);
    return result;
}

static status ask_alone(const terminal_question *question, buf *answer, error *err)
{
    SCOPED(descriptor) opened = open("/dev/tty", O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (opened < 0 || tcgetattr(opened, &usual) != 0) {
        return FAIL(err, ST_NOT_FOUND, "this process has no terminal");
    }
    terminal = opened;
    swap_handlers(SIG_DFL, restore_and_die);
    const status result = ask_quietly(question, answer, err);
    swap_handlers(restore_and_die, SIG_DFL);
    return result;
}

status terminal_ask_secret(const terminal_question *question, buf *answer, error *err)
{
    pthread_mutex_lock(&asking);
    const status result = ask_alone(question, answer, err);
    pthread_mutex_unlock(&asking);
    if (result != ST_OK) {
        buf_truncate(answer, 0);
    }
    return result;
}
