#include "worker/http/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/text.h"

#define UNIX_PREFIX "unix:"

static bool parse_network(const char *text, listen_address *address)
{
    const char *colon = strrchr(text, ':');
    int64_t port = 0;
    if (colon == NULL || !text_to_number(colon + 1, &port) || port > UINT16_MAX) {
        return false;
    }
    const size_t size = (size_t)(colon - text);
    if (text[0] == '[' && colon[-1] == ']') {
        AUTO(char) host = string_copy_part(text + 1, size - 2);
        address->v6.sin6_family = AF_INET6;
        address->v6.sin6_port = htons((uint16_t)port);
        return inet_pton(AF_INET6, host, &address->v6.sin6_addr) == 1;
    }
    AUTO(char) host = string_copy_part(text, size);
    address->v4.sin_family = AF_INET;
    address->v4.sin_port = htons((uint16_t)port);
    return inet_pton(AF_INET, text_equal(host, "localhost") ? "127.0.0.1" : host,
                     &address->v4.sin_addr) == 1;
}

/* The path of a socket is taken from folder, unless that is NULL. */
static status parse_address(const char *what, const char *text, const char *folder,
                            listen_address *address, error *err)
{
    memset(address, 0, sizeof *address);
    if (text_starts_with(text, UNIX_PREFIX) && text[strlen(UNIX_PREFIX)] != '\0') {
        text += strlen(UNIX_PREFIX);
        AUTO(char) path = folder != NULL ? path_join(folder, text) : string_copy(text);
        if (strlen(path) >= sizeof address->local.sun_path) {
            return FAIL(err, ST_USAGE, "a socket's path has at most %zu bytes",
                        sizeof address->local.sun_path - 1);
        }
        address->local.sun_family = AF_UNIX;
        memcpy(address->local.sun_path, path, strlen(path));
        return ST_OK;
    }
    if (!parse_network(text, address)) {
        return FAIL_HINT(err, ST_USAGE,
                         "write an IP address and a port, as in 127.0.0.1:8060 or [::1]:8060; or "
                         "unix:PATH",
                         "%s cannot be \"%.64s\"", what, text);
    }
    return ST_OK;
}

status address_parse(const char *what, const char *text, listen_address *address, error *err)
{
    return parse_address(what, text, NULL, address, err);
}

status address_read(const settings *section, const char *key, const char *fallback,
                    listen_address *address, error *err)
{
    AUTO(char) folder = path_folder(section->file);
    error problem = {0};
    if (parse_address(key, settings_get(section, key, fallback), folder, address, &problem) !=
        ST_OK) {
        settings_blame(section, key, err, "%s", problem.message);
        error_hint(err, "%s", problem.hint);
        return ST_USAGE;
    }
    return ST_OK;
}

bool address_is_local(const listen_address *address)
{
    const struct in6_addr *v6 = &address->v6.sin6_addr;
    switch (address->any.sa_family) {
    case AF_INET:
        return ntohl(address->v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    case AF_INET6:
        return IN6_IS_ADDR_LOOPBACK(v6) ||
               (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET);
    default:
        return true;
    }
}

char *address_format(const listen_address *address)
{
    char host[INET6_ADDRSTRLEN] = "";
    switch (address->any.sa_family) {
    case AF_INET:
        inet_ntop(AF_INET, &address->v4.sin_addr, host, sizeof host);
        return string_format("%s:%u", host, ntohs(address->v4.sin_port));
    case AF_INET6:
        inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof host);
        return string_format("[%s]:%u", host, ntohs(address->v6.sin6_port));
    default:
        return string_format(UNIX_PREFIX "%s", address->local.sun_path);
    }
}

static socklen_t size_of(const listen_address *address)
{
    switch (address->any.sa_family) {
    case AF_INET:
        return sizeof address->v4;
    case AF_INET6:
        return sizeof address->v6;
    default:
        return sizeof address->local;
    }
}

static int open_socket(const listen_address *address)
{
    return socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

/* A process that was killed leaves its socket behind. */
static void remove_if_abandoned(const listen_address *address)
{
    struct stat info;
    if (lstat(address->local.sun_path, &info) != 0 || !S_ISSOCK(info.st_mode)) {
        return;
    }
    SCOPED(descriptor) probe = open_socket(address);
    if (connect(probe, &address->any, size_of(address)) != 0 && errno == ECONNREFUSED) {
        address_release(address);
    }
}

status address_listen(listen_address *address, int *fd, error *err)
{
    AUTO(char) text = address_format(address);
    SCOPED(descriptor) opened = open_socket(address);
    if (address->any.sa_family == AF_UNIX) {
        remove_if_abandoned(address);
    } else {
        (void)setsockopt(opened, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    }
    if (address->any.sa_family == AF_INET6) {
        (void)setsockopt(opened, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    }

    socklen_t size = size_of(address);
    if (opened < 0 || bind(opened, &address->any, size) != 0 || listen(opened, SOMAXCONN) != 0 ||
        getsockname(opened, &address->any, &size) != 0) {
        error_set_errno(err, "cannot listen on %s", text);
        error_hint(err, "stop whatever is there, or choose another address");
        return ST_USAGE;
    }
    *fd = opened;
    opened = -1;
    return ST_OK;
}

void address_release(const listen_address *address)
{
    if (address->any.sa_family == AF_UNIX) {
        (void)unlink(address->local.sun_path);
    }
}
