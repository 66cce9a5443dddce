/*
 * All targets as one libFuzzer program. KEYTURN_FUZZ_TARGET names the one to run, and its seeds are
 * written to the folder KEYTURN_FUZZ_CORPUS. Without a name, the program lists them.
 */
#include <unistd.h>

#include "base/file.h"
#include "tests/fuzz/harness/harness.h"

// NOLINTBEGIN(readability-identifier-naming,readability-non-const-parameter): libFuzzer's own
int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const fuzz_target *chosen;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    const char *name = getenv("KEYTURN_FUZZ_TARGET");
    if (name == NULL) {
        harness_list();
        exit(EXIT_SUCCESS);
    }

    SCOPED(fuzz_seeds) seeds = {0};
    const char *corpus = getenv("KEYTURN_FUZZ_CORPUS");
    chosen = harness_start(name, &seeds);
    for (size_t i = 0; corpus != NULL && i < seeds.count; i++) {
        AUTO(char) path = string_format("%s/seed-%zu", corpus, i);
        (void)unlink(path);
        EXPECT_OK(file_create(path, 0644, buf_span(&seeds.at[i]), ERR));
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    harness_check(chosen, span_of(data, size));
    return 0;
}
// NOLINTEND(readability-identifier-naming,readability-non-const-parameter)
