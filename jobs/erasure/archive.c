#include "jobs/erasure/archive.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/text.h"
#include "jobs/erasure/statement.h"
#include "jobs/shard.h"

/* A source keeps its items under tenants; here these two stand in that place. */
static const char MARK_FOLDER[] = "installation";
static const char RECORD_FOLDER[] = "records";

static const char MARK_NAME[] = "public-key.pem";
static const char S3_SCHEME[] = "s3://";

enum {
    READ_ATTEMPTS = 5
};

struct archive {
    const char *location;
    char *folder; /* NULL for S3 */
    settings *section;
    source *store;
};

static status describe_bucket(archive *place, const settings *connection, error *err)
{
    const char *bucket_start = place->location + strlen(S3_SCHEME);
    const size_t bucket_size = strcspn(bucket_start, "/");
    const char *path = bucket_start + bucket_size + (bucket_start[bucket_size] == '/');
    AUTO(char) bucket = string_copy_part(bucket_start, bucket_size);
    AUTO(char) prefix = path_join(path[0] != '\0' ? path : ".", "{tenant}/");

    settings *section = place->section;
    PASS(settings_add(section, "type", "s3", section->line, err));
    PASS(settings_add(section, "bucket", bucket, section->line, err));
    PASS(settings_add(section, "prefix", prefix, section->line, err));
    for (size_t i = 0; connection != NULL && i < connection->count; i++) {
        const setting *entry = &connection->entries[i];
        PASS(settings_add(section, entry->key, entry->value, entry->line, err));
    }
    return ST_OK;
}

static status describe_folder(archive *place, const settings *section, error *err)
{
    if (place->location[0] == '\0' || strstr(place->location, "://") != NULL) {
        return SETTINGS_FAIL(section, "receipts", err,
                             "receipts is a folder, an s3:// prefix, or none");
    }
    place->folder = settings_resolve(section, place->location);
    PASS(settings_add(place->section, "type", "dir", section->line, err));
    return settings_add(place->section, "path", place->location, section->line, err);
}

status archive_open(const settings *section, const settings *connection, archive **out, error *err)
{
    const char *location = settings_get(section, "receipts", "receipts");
    const bool is_bucket = text_starts_with(location, S3_SCHEME);
    *out = NULL;
    if (connection != NULL && !is_bucket) {
        return SETTINGS_FAIL(connection, "", err, "this section is for `receipts = s3://...` only");
    }
    if (strcmp(location, "none") == 0) {
        return ST_OK;
    }

    AUTO(archive) place = memory_new(1, sizeof *place);
    place->location = location;
    place->section = settings_new(section->file, section->line, "keyturn", "receipts");
    PASS(is_bucket ? describe_bucket(place, connection, err)
                   : describe_folder(place, section, err));
    PASS(source_open(place->section, &place->store, err));
    *out = TAKE(place);
    return ST_OK;
}

void archive_free(archive *place)
{
    if (place->store != NULL) {
        source_free(place->store);
    }
    settings_free(place->section);
    free(place->folder);
    free(place);
}

const char *archive_location(const archive *place)
{
    return place->location;
}

static status check_size(uint64_t size, error *err)
{
    if (size > STATEMENT_MAX_SIZE) {
        return FAIL(err, ST_CORRUPT, "is larger than the limit of %s",
                    text_bytes(STATEMENT_MAX_SIZE).text);
    }
    return ST_OK;
}

static status take_if_small(void *content, item *subject, span head, item_plan *plan, error *err)
{
    (void)head;
    PASS(check_size(subject->size, err));
    buf_truncate(content, 0);
    *plan = (item_plan){.action = PLAN_READ, .stream = content};
    return ST_OK;
}

static status collect(void *self, void *content, span bytes, bool last, sink out, error *err)
{
    (void)self;
    (void)last;
    (void)out;
    buf_append(content, bytes);
    return check_size(((const buf *)content)->size, err);
}

static void release_nothing(void *self, void *content)
{
    (void)self;
    (void)content;
}

static status go_on(void *self, error *err)
{
    (void)self;
    (void)err;
    return ST_OK;
}

static status read_file(archive *place, const char *folder, const char *name, buf *out, error *err)
{
    SCOPED(item_list) found = {0};
    SCOPED(buf) content = {0};
    const visitor guest = {.look = take_if_small,
                           .feed = collect,
                           .release = release_nothing,
                           .proceed = go_on,
                           .self = &content};
    PASS(source_find(place->store, folder, name, &found, err));

    for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        PASS(source_visit(place->store, found.at, 1, &guest, err));
        if (found.at->outcome == ITEM_LEFT) {
            buf_append(out, buf_span(&content));
            return ST_OK;
        }
        if (found.at->outcome == ITEM_GONE) {
            return FAIL(err, ST_NOT_FOUND, "there is no %s/%s in %s", folder, name,
                        place->location);
        }
        if (found.at->outcome == ITEM_FAILED) {
            return FAIL(err, ST_CORRUPT, "%s/%s in %s %s", folder, name, place->location,
                        found.at->problem);
        }
    }
    return FAIL(err, ST_RETRY, "%s/%s in %s keeps changing", folder, name, place->location);
}

status archive_read_mark(archive *place, buf *pem, error *err)
{
    struct stat info;
    if (place->folder != NULL && stat(place->folder, &info) != 0 && errno == ENOENT) {
        return FAIL(err, ST_NOT_FOUND, "there is no folder %s", place->folder);
    }
    return read_file(place, MARK_FOLDER, MARK_NAME, pem, err);
}

status archive_read(archive *place, const char *name, buf *document, error *err)
{
    return read_file(place, RECORD_FOLDER, name, document, err);
}

static status give_all(void *content, span *bytes, bool *last, error *err)
{
    (void)err;
    *bytes = *(const span *)content;
    *last = true;
    return ST_OK;
}

static status write_file(archive *place, const char *folder, const char *name, span content,
                         error *err)
{
    const new_item file = {name, content.size, {give_all, &content}};
    return source_write(place->store, &(source_batch){folder, "", &file, 1, .proceed = go_on}, err);
}

status archive_write_mark(archive *place, span pem, error *err)
{
    if (place->folder != NULL) {
        PASS(file_make_folders(place->folder, 0777, err));
        PASS(file_sync_folder_of(place->folder, err));
    }
    return write_file(place, MARK_FOLDER, MARK_NAME, pem, err);
}

status archive_write(archive *place, const char *name, span document, error *err)
{
    return write_file(place, RECORD_FOLDER, name, document, err);
}

status archive_list(archive *place, span after, item_list *records, error *err)
{
    SCOPED(mark) cursor = {0};
    mark_set(&cursor, RECORD_FOLDER, after);
    for (bool more = true; more;) {
        const source_range range = {RECORD_FOLDER, mark_position(&cursor), .limit = 10000};
        PASS(source_list(place->store, &range, records, &more, err));
        if (more) {
            mark_set(&cursor, RECORD_FOLDER, records->at[records->count - 1].position);
        }
    }
    return ST_OK;
}
