/*
 * Python's repr of a string. It escapes what its own version of Unicode leaves unassigned, so one
 * string can have several: each Python release moves to a newer Unicode.
 */
#pragma once

#include "base/buf.h"

/* A version of Unicode: 1501 is 15.1. What the library does not know yet is UNICODE_FUTURE. */
typedef unsigned unicode_version;

enum {
    UNICODE_FUTURE = 99999,
    UNICODE_OLDEST = 1300, /* Python 3.9's */
};

/*
 * Appends the repr of text, which is UTF-8, by a Python that knows that much of Unicode. Returns
 * the version that brought the newest character which it left unescaped, or 0 for ASCII.
 */
unicode_version python_repr(span text, unicode_version known, buf *out);
