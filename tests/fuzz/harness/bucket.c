#include "tests/fuzz/harness/bucket.h"

#include "storage/s3/s3.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/server.h"

static settings *volatile section; /* or the compiler drops it, and it looks leaked */
static s3_caller caller = {.gave_up = true};

void bucket_start(void)
{
    source_info info = {0};
    void *store = NULL;
    section = FUZZ_SECTION("source", "bucket", "uploads", "endpoint", server_start());
    EXPECT_OK(S3_DRIVER.open(section, &info, &store, ERR));
    caller.store = store;
    caller.loop = http_loop_borrow(caller.store->pool);
}

s3_caller bucket_play(span replies)
{
    server_play(replies);
    return caller;
}
