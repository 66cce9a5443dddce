/* Where a server listens: 127.0.0.1:8060, [::1]:8060, localhost:8060 or unix:PATH. */
#pragma once

#include <netinet/in.h>
#include <sys/un.h>

#include "base/settings.h"

typedef union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un local;
} listen_address;

/* Reads a setting, or fallback if it is absent. No name is looked up. Port 0 is any free one. */
status address_read(const settings *section, const char *key, const char *fallback,
                    listen_address *address, error *err);

/* The same for the value of a flag, which messages call what. */
status address_parse(const char *what, const char *text, listen_address *address, error *err);

/* Whether only this machine can reach it. */
bool address_is_local(const listen_address *address);

/* As address_read takes it. The caller frees it. */
NEVER_NULL char *address_format(const listen_address *address);

/* Gives a listening socket, and fills in the port. Replaces a unix socket that nobody serves. */
status address_listen(listen_address *address, int *fd, error *err);

/* Removes what address_listen has left in the filesystem. */
void address_release(const listen_address *address);
