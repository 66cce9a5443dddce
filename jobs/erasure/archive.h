/*
 * The place for receipts: a folder or an S3 prefix that no database restore touches. It holds
 * installation/public-key.pem, which marks it, and signed statements under records/. Thread-safe.
 */
#pragma once

#include "storage/source.h"

typedef struct archive archive;

/*
 * From the key "receipts" of a section, and for S3 the connection settings in another, which may be
 * NULL. *out is NULL for "none". Touches nothing.
 */
status archive_open(const settings *section, const settings *connection, archive **out, error *err);
void archive_free(archive *place);
DEFINE_AUTO(archive, archive_free)

/* As the config names it. */
const char *archive_location(const archive *place);

/* These append. ST_NOT_FOUND if there is none; ST_CORRUPT for what cannot be read as a small file.
 */
status archive_read_mark(archive *place, buf *pem, error *err);
status archive_read(archive *place, const char *name, buf *document, error *err);

/* Durable. Writing the mark creates a missing folder. */
status archive_write_mark(archive *place, span pem, error *err);
status archive_write(archive *place, const char *name, span document, error *err);

/* Appends all the records after a position, in the order of their names. */
status archive_list(archive *place, span after, item_list *records, error *err);
