/*
 * The frame of a fuzz target. A target is one file, tests/fuzz/NAME.c, that ends with
 *
 *     FUZZ_TARGET(.check = check, .seed = seed)
 *
 * CTest runs it on its seeds and on fixed mutations of them; scripts/fuzz runs it under libFuzzer.
 * An input that once found a fault is kept as a seed. Targets start with an empty environment.
 */
#pragma once

#include "base/buf.h"
#include "base/memory.h"
#include "base/settings.h"

typedef struct {
    buf *at;
    size_t count;
    size_t capacity;
} fuzz_seeds;

/* Appends a copy. */
void fuzz_seed(fuzz_seeds *seeds, span input);
void fuzz_seed_texts(fuzz_seeds *seeds, const char *const *texts);

/* Any number of strings, or one literal that may hold NULs. */
#define SEED_TEXTS(seeds, ...) fuzz_seed_texts((seeds), (const char *const[]){__VA_ARGS__, NULL})
#define SEED_BYTES(seeds, literal) fuzz_seed((seeds), span_of((literal), sizeof(literal) - 1))

typedef struct {
    /* Feeds one input to the parser, and holds it to its properties. Must be deterministic. */
    void (*check)(span input);
    /* Called once, before any check, so it may also set up what the checks share. */
    void (*seed)(fuzz_seeds *seeds);
    /* How many mutations CTest tries, if the usual 2,000 would take over a tenth of a second. */
    unsigned runs;
} fuzz_target;

void fuzz_register(const char *file, const fuzz_target *target);

#define FUZZ_TARGET(...)                                           \
    __attribute__((constructor)) static void register_target(void) \
    {                                                              \
        static const fuzz_target TARGET = {__VA_ARGS__};           \
        fuzz_register(__FILE__, &TARGET);                          \
    }

/* Says which property does not hold, and aborts. */
_Noreturn void fuzz_fail(const char *what, const char *file, unsigned line);

#define EXPECT(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))

/* The error that targets pass to the code under test. It is empty when a check begins. */
extern error fuzz_error;
#define ERR (&fuzz_error)

/* Seeds put this where a password or a key would stand. No message or hint may ever hold it. */
#define FUZZ_SECRET "hunter2hunter2"

/*
 * Whether a parser accepted its input. If not, the status must be this one, and ERR must hold a
 * message that can be printed. ACCEPTED_QUIETLY also wants FUZZ_SECRET in neither message nor hint.
 */
bool fuzz_accepted(status got, status refusal, bool quietly, const char *file, unsigned line);

#define ACCEPTED(call, refusal) fuzz_accepted((call), (refusal), false, __FILE__, __LINE__)
#define ACCEPTED_QUIETLY(call, refusal) fuzz_accepted((call), (refusal), true, __FILE__, __LINE__)

/* For a call that may refuse with any status. */
#define ANY_REFUSAL ST_OK

#define EXPECT_OK(call) EXPECT(ACCEPTED((call), ANY_REFUSAL))

/* Removes a byte from the front of rest, to choose by; 0 if there is none. */
uint8_t fuzz_take_byte(span *rest);

/* A copy of the input up to its first NUL, or of its next line. The caller frees it. */
NEVER_NULL char *fuzz_text(span input);
NEVER_NULL char *fuzz_take_line(span *rest);

/* The path of a file in memory that holds content until the next call. */
NEVER_NULL const char *fuzz_file(span content);

/* A section of a config, from keys and values in turn. */
NEVER_NULL settings *fuzz_section(const char *kind, const char *const *pairs);
#define FUZZ_SECTION(kind, ...) fuzz_section((kind), (const char *const[]){__VA_ARGS__, NULL})

/* An empty folder, removed when the program ends. Call it once. */
NEVER_NULL const char *fuzz_folder(void);
