#include "base/http/fiber.h"

#include <stdio.h>
#include <sys/mman.h>
#include <ucontext.h>

/* Sanitizers have to be told when the stack changes. These are null in a build without them. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-*) */
#define IF_LINKED __attribute__((weak))
IF_LINKED void __sanitizer_start_switch_fiber(void **saved, const void *bottom, size_t size);
IF_LINKED void __sanitizer_finish_switch_fiber(void *saved, const void **bottom, size_t *size);
IF_LINKED void __asan_unpoison_memory_region(const volatile void *start, size_t size);
IF_LINKED void *__tsan_get_current_fiber(void);
IF_LINKED void *__tsan_create_fiber(unsigned flags);
IF_LINKED void __tsan_destroy_fiber(void *identity);
IF_LINKED void __tsan_switch_to_fiber(void *identity, unsigned flags);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-*) */

/* Callers' callbacks run here and may use any library. Only the pages they touch cost memory. */
enum {
    STACK_SIZE = 1024 * 1024,
    GUARD_SIZE = 64 * 1024,
};

typedef struct {
    ucontext_t registers;
    const void *stack;
    size_t stack_size;
    void *tsan_identity;
} context;

struct fiber {
    context inside;
    context outside;
    char *mapping;
    void (*run)(void *self);
    void *self;
};

/* makecontext cannot pass a pointer. */
static _Thread_local fiber *starting;

static void note_arrival(void *saved, context *from)
{
    if (__sanitizer_finish_switch_fiber != NULL) {
        __sanitizer_finish_switch_fiber(saved, &from->stack, &from->stack_size);
    }
}

/* Not swapcontext, about which AddressSanitizer prints a warning even when it has been told. */
static void switch_context(context *from, context *to)
{
    void *saved = NULL;
    volatile bool is_back = false;
    getcontext(&from->registers);
    if (is_back) {
        note_arrival(saved, to);
        return;
    }
    is_back = true;
    if (__sanitizer_start_switch_fiber != NULL) {
        __sanitizer_start_switch_fiber(&saved, to->stack, to->stack_size);
    }
    if (__tsan_switch_to_fiber != NULL) {
        from->tsan_identity = __tsan_get_current_fiber();
        __tsan_switch_to_fiber(to->tsan_identity, 0);
    }
    setcontext(&to->registers);
}

static void fiber_main(void)
{
    fiber *worker = starting;
    note_arrival(NULL, &worker->outside);
    for (;;) {
        worker->run(worker->self);
        worker->run = NULL;
        fiber_pause(worker);
    }
}

static void prepare_start(ucontext_t *registers, void *stack)
{
    getcontext(registers);
    registers->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_SIZE};
    makecontext(registers, fiber_main, 0);
}

fiber *fiber_new(void)
{
    fiber *worker = memory_new(1, sizeof *worker);
    worker->mapping = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (worker->mapping == MAP_FAILED || mprotect(worker->mapping, GUARD_SIZE, PROT_NONE) != 0) {
        (void)fputs("keyturn: out of memory\n", stderr);
        abort();
    }
    worker->inside.stack = worker->mapping + GUARD_SIZE;
    worker->inside.stack_size = STACK_SIZE;
    if (__tsan_create_fiber != NULL) {
        worker->inside.tsan_identity = __tsan_create_fiber(0);
    }
    prepare_start(&worker->inside.registers, worker->mapping + GUARD_SIZE);
    return worker;
}

void fiber_free(fiber *worker)
{
    if (__tsan_destroy_fiber != NULL) {
        __tsan_destroy_fiber(worker->inside.tsan_identity);
    }
    if (__asan_unpoison_memory_region != NULL) {
        __asan_unpoison_memory_region(worker->mapping + GUARD_SIZE, STACK_SIZE);
    }
    munmap(worker->mapping, GUARD_SIZE + STACK_SIZE);
    free(worker);
}

void fiber_assign(fiber *worker, void (*run)(void *self), void *self)
{
    worker->run = run;
    worker->self = self;
}

void fiber_resume(fiber *worker)
{
    starting = worker;
    switch_context(&worker->outside, &worker->inside);
}

void fiber_pause(fiber *worker)
{
    switch_context(&worker->inside, &worker->outside);
}

bool fiber_is_idle(const fiber *worker)
{
    return worker->run == NULL;
}
