/* A root key as people keep it in a file or a variable: hex, base64, or 32 raw bytes. */
#pragma once

#include "base/secret.h"

enum {
    KEY_FILE_MAX_SIZE = 4096
};

/* Errors are ST_USAGE, and never quote the content. */
status key_file_parse(span content, secret **key, error *err);
status key_file_read(const char *path, buf *content, error *err);
status key_file_load(const char *path, secret **key, error *err);

/* Writes a new random key as hex, with mode 0600. ST_REFUSED if the name is taken. */
status key_file_create(const char *path, error *err);
