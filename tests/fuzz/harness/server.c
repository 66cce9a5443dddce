#include "tests/fuzz/harness/server.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "base/file.h"
#include "base/text.h"
#include "base/text_file.h"
#include "tests/fuzz/fuzz.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static buf script;
static span unplayed;
static bool is_raw;

static void play(span replies, bool raw)
{
    pthread_mutex_lock(&lock);
    buf_truncate(&script, 0);
    buf_append(&script, replies);
    unplayed = buf_span(&script);
    is_raw = raw;
    pthread_mutex_unlock(&lock);
}

void server_play(span replies)
{
    play(replies, false);
}

void server_play_raw(span reply)
{
    play(reply, true);
}

static void frame_next(buf *out)
{
    const uint8_t *end = memchr(unplayed.data, '\f', unplayed.size);
    span reply = span_take(&unplayed, end != NULL ? (size_t)(end - unplayed.data) : unplayed.size);
    span_take(&unplayed, 1);

    buf_append_text(out, "HTTP/1.1 ");
    span line = reply.size > 0 ? text_take_line(&reply) : span_of_text("400");
    for (; line.size > 0; line = text_take_line(&reply)) {
        buf_append(out, line);
        buf_append_text(out, "\r\n");
    }
    buf_format(out, "connection: close\r\ncontent-length: %zu\r\n\r\n", reply.size);
    buf_append(out, reply);
}

static bool is_whole(const buf *request)
{
    static const char LENGTH[] = "\r\ncontent-length:";
    const char *text = buf_text(request);
    const char *end = strstr(text, "\r\n\r\n");
    const char *length = strcasestr(text, LENGTH);
    const size_t body_size = length != NULL ? strtoul(length + strlen(LENGTH), NULL, 10) : 0;
    return end != NULL && request->size >= (size_t)(end - text) + 4 + body_size;
}

static void answer(int client)
{
    SCOPED(buf) request = {0};
    while (!is_whole(&request)) {
        uint8_t piece[4096];
        const ssize_t size = recv(client, piece, sizeof piece, 0);
        if (size <= 0) {
            return;
        }
        buf_append(&request, span_of(piece, (size_t)size));
    }

    SCOPED(buf) reply = {0};
    pthread_mutex_lock(&lock);
    if (is_raw) {
        buf_append(&reply, span_take(&unplayed, unplayed.size));
    } else {
        frame_next(&reply);
    }
    pthread_mutex_unlock(&lock);
    send(client, buf_text(&reply), reply.size, MSG_NOSIGNAL);
}

static void *serve(void *listener)
{
    for (;;) {
        SCOPED(descriptor) client = accept4(*(const int *)listener, NULL, NULL, SOCK_CLOEXEC);
        if (client >= 0) {
            answer(client);
        }
    }
    return NULL;
}

const char *server_start(void)
{
    static int listener;
    static label url;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    EXPECT(listener >= 0 && bind(listener, (struct sockaddr *)&address, size) == 0);
    EXPECT(listen(listener, SOMAXCONN) == 0);
    EXPECT(getsockname(listener, (struct sockaddr *)&address, &size) == 0);
    (void)snprintf(url.text, sizeof url.text, "http://127.0.0.1:%u", ntohs(address.sin_port));

    setenv("AWS_ACCESS_KEY_ID", "testaccess", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "testsecret", 1);
    setenv("AWS_EC2_METADATA_DISABLED", "true", 1);
    setenv("AWS_ENDPOINT_URL", url.text, 1);

    pthread_t thread = 0;
    server_play(span_of_text(""));
    EXPECT(pthread_create(&thread, NULL, serve, &listener) == 0 && pthread_detach(thread) == 0);
    return url.text;
}
