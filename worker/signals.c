#include "worker/signals.h"

#include <signal.h>
#include <stdatomic.h>

#include "base/memory.h"

static atomic_bool caught;

static void remember(int number)
{
    (void)number;
    caught = true;
}

static void install(int flags)
{
    static const int NUMBERS[] = {SIGINT, SIGTERM, SIGHUP};

    for (size_t i = 0; i < COUNT_OF(NUMBERS); i++) {
        /* Under nohup, a hang-up stays ignored. */
        struct sigaction before;
        sigaction(NUMBERS[i], NULL, &before);
        if (NUMBERS[i] != SIGHUP || before.sa_handler != SIG_IGN) {
            const struct sigaction action = {.sa_handler = remember, .sa_flags = flags};
            sigaction(NUMBERS[i], &action, NULL);
        }
    }
}

void signals_catch(void)
{
    install((int)SA_RESETHAND);
}

void signals_catch_every(void)
{
    install(SA_RESTART);
}

bool signals_caught(void)
{
    return caught;
}

status signals_proceed(error *err)
{
    return caught ? FAIL(err, ST_STOPPED, "interrupted") : ST_OK;
}

static atomic_bool hung_up;

static void note_hangup(int number)
{
    (void)number;
    hung_up = true;
}

void signals_divert_hangup(void)
{
    const struct sigaction action = {.sa_handler = note_hangup, .sa_flags = SA_RESTART};
    sigaction(SIGHUP, &action, NULL);
}

bool signals_take_hangup(void)
{
    return atomic_exchange(&hung_up, false);
}
