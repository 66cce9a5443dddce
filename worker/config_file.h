/* The syntax of the config file, as docs/input-files.md gives it. Errors are ST_USAGE. */
#pragma once

#include "base/buf.h"
#include "worker/config.h"

enum {
    CONFIG_MAX_SIZE = 1 << 20,
    CONFIG_LINE_MAX_SIZE = 64 << 10,
    CONFIG_SECTIONS_MAX = 10000,
    CONFIG_KEYS_MAX = 1000, /* in one section */
};

/* Reads the file at conf->path into conf->sections. */
status config_file_read(config *conf, error *err);
