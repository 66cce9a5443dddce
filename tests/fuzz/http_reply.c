/* The head and body of an HTTP reply. */
#include <string.h>

#include "base/clock.h"
#include "base/http/call.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/server.h"

enum {
    LIMIT = 64
};

static http_request request = {.method = "GET"};
static http_pool *pool;

static void check(span input)
{
    AUTO(http_loop) loop = http_loop_borrow(pool);
    SCOPED(http_reply) reply = {0};
    server_play_raw(input);
    if (!ACCEPTED(http_fetch(loop, &request, LIMIT, &reply, ERR), ANY_REFUSAL)) {
        return;
    }
    EXPECT(reply.code >= 200 && reply.body.size <= LIMIT);
    for (size_t i = 0; i < reply.headers.count; i++) {
        const http_field *header = &reply.headers.at[i];
        EXPECT(http_fields_get(&reply.headers, header->name) == header->value);
        EXPECT(strpbrk(header->name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ:\n") == NULL);
        EXPECT(strchr(header->value, '\n') == NULL);
    }
}

static void seed(fuzz_seeds *seeds)
{
    request.url = server_start();
    pool = http_pool_new(&(http_options){NULL, MINUTE_US, MINUTE_US, true});
    SEED_TEXTS(seeds,
               "HTTP/1.1 200 OK\r\nETag: \"a\" \r\nX: 1\r\nx:2\r\nContent-Length: 2\r\n\r\nok",
               "HTTP/1.1 100 Continue\r\nA: b\r\n\r\nHTTP/1.0 404 No\r\nB:\r\n c: d\r\n\r\nbody",
               "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nT: 1\r\n\r\n");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 300)
