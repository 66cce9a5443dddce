/*
 * fuzz_seeded TARGET [RUNS]: runs a target on its seeds, then on mutations of them that are the
 * same every time. It needs no clang, and is what CTest runs.
 */
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "tests/fuzz/harness/harness.h"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/common_interface_defs.h>
#endif

enum {
    USUAL_RUNS = 2000,
    MOST_CHANGES = 4,
    PIECE_SIZE = 24,
};

static span current;

static size_t pick(size_t count)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(state >> 33) % count;
}

static span pick_piece(span whole)
{
    span_take(&whole, pick(whole.size + 1));
    return span_take(&whole, 1 + pick(PIECE_SIZE));
}

/* What parsers tend to stumble over. */
static span pick_trouble(void)
{
    static const char BYTES[] = "\0\n\r\t \"'\\,;:=/%$*-.0[]{}<>&\x1b\x7f\x80\xff";
    static const char *const WORDS[] = {
        "-1",           "2147483648",   "4294967296",       "9223372036854775807",
        "\xef\xbb\xbf", "\xe2\x80\xae", "\xff\xff\xff\xff", "99999999999999999999",
    };
    return pick(4) == 0 ? span_of_text(WORDS[pick(COUNT_OF(WORDS))])
                        : span_of(&BYTES[pick(sizeof BYTES - 1)], 1);
}

/* Replaces a few bytes, or all that follow a place, with something or with nothing. */
static void mutate(const fuzz_seeds *seeds, buf *input)
{
    SCOPED(buf) before = *input;
    *input = (buf){0};
    span rest = buf_span(&before);
    buf_append(input, span_take(&rest, pick(rest.size + 1)));

    switch (pick(8)) {
    case 0:
        buf_append_byte(input, (uint8_t)(fuzz_take_byte(&rest) ^ 1U << pick(8)));
        break;
    case 1:
        span_take(&rest, pick(4) == 0 ? rest.size : 1 + pick(PIECE_SIZE));
        break;
    case 2:
        span_take(&rest, 1);
        break;
    case 3:
    case 4:
        buf_append(input, pick_piece(buf_span(&seeds->at[pick(seeds->count)])));
        break;
    default:
        span_take(&rest, pick(2));
        buf_append(input, pick_trouble());
    }
    buf_append(input, rest);
}

/* As a line to paste among the target's seeds. */
static void show_input(void)
{
    (void)fputs("the input: SEED_BYTES(seeds, \"", stderr);
    for (size_t i = 0; i < current.size; i++) {
        const uint8_t c = current.data[i];
        const bool is_plain = c >= ' ' && c <= '~' && c != '"' && c != '\\' && c != '?';
        (void)fprintf(stderr, is_plain ? "%c" : "\\%03o", c);
    }
    (void)fputs("\");\n", stderr);
}

static void on_crash(int number)
{
    show_input();
    (void)raise(number);
}

static void watch_for_crashes(void)
{
    const struct sigaction once = {.sa_handler = on_crash, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGABRT, &once, NULL);
#if defined(__SANITIZE_ADDRESS__)
    __sanitizer_set_death_callback(show_input);
#else
    sigaction(SIGSEGV, &once, NULL);
#endif
}

/* From memory of exactly its size, so that AddressSanitizer sees a read past its end. */
static void check(const fuzz_target *target, span input)
{
    AUTO(char) exact = memory_new(MAX_OF(input.size, 1), 1);
    memcpy(exact, input.data, input.size);
    current = span_of(exact, input.size);
    harness_check(target, current);
    current = NO_SPAN;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        harness_list();
        return EXIT_FAILURE;
    }
    watch_for_crashes();
    SCOPED(fuzz_seeds) seeds = {0};
    const fuzz_target *target = harness_start(argv[1], &seeds);
    EXPECT(seeds.count > 0);

    check(target, span_of_text(""));
    for (size_t i = 0; i < seeds.count; i++) {
        check(target, buf_span(&seeds.at[i]));
    }

    const unsigned long usual_runs = target->runs > 0 ? target->runs : USUAL_RUNS;
    const unsigned long runs = argc > 2 ? strtoul(argv[2], NULL, 10) : usual_runs;
    for (unsigned long run = 0; run < runs; run++) {
        SCOPED(buf) input = {0};
        buf_append(&input, buf_span(&seeds.at[run % seeds.count]));
        for (size_t changes = 1 + pick(MOST_CHANGES); changes > 0; changes--) {
            mutate(&seeds, &input);
        }
        check(target, buf_span(&input));
    }
    EXPECT(!harness_only_refused());
    return EXIT_SUCCESS;
}
