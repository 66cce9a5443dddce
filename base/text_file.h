/*
 * The one place where a text file that a person saved is decoded. It may be UTF-8, UTF-16 or UTF-32
 * with a byte-order mark, UTF-8 or evident UTF-16 without one, or else Windows-1252, and its lines
 * may end with LF, CRLF or CR. What comes out is UTF-8 with no mark, no NUL, and LF alone.
 *
 * Errors are ST_USAGE and never quote the content. A failure leaves out as it was.
 */
#pragma once

#include "base/buf.h"

/* Appends the text. Errors leave naming the file to the caller. */
status text_decode(span bytes, buf *out, error *err);

/* Appends the text of a file or pipe of at most limit bytes. Warns of Windows-1252. */
status text_file_load(const char *path, size_t limit, buf *out, error *err);

/* As text_file_load, for a descriptor that messages call name. */
status text_file_read(int fd, const char *name, size_t limit, buf *out, error *err);

/* Removes a line from the front of rest, and returns it without its LF. */
span text_take_line(span *rest);

/* UTF-8 without the blanks at its ends: space, tab, line ends, and the no-break space. */
span text_trim(span text);
