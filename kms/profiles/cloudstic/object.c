#include "kms/profiles/cloudstic/object.h"

#include <string.h>
#include <zlib.h>
#include <zstd.h>

#define ZSTD_MAGIC span_of("\x28\xb5\x2f\xfd", 4)
#define GZIP_MAGIC span_of("\x1f\x8b", 2)

enum {
    PIECE_SIZE = 128 << 10,
    JSON_VALUES_MAX = 4000000, /* a file of as many chunks has about 4 TiB */
    GZIP_WINDOW = 16 + MAX_WBITS,
    DIGEST_LENGTH = sizeof(cs_digest) - 1,
};

static bool is_digest(const char *text)
{
    return strlen(text) == DIGEST_LENGTH && strspn(text, "0123456789abcdef") == DIGEST_LENGTH;
}

static bool is_exempt(const char *name)
{
    return text_starts_with(name, "keys/") || text_equal(name, CS_CONFIG) ||
           text_equal(name, CS_PACK_INDEX) || text_starts_with(name, "index/lock") ||
           (text_starts_with(name, CS_OWN_FOLDER) &&
            !text_starts_with(name, CS_OWN_FOLDER "notes/"));
}

cs_object_kind cs_object_kind_of(const char *name)
{
    static const struct {
        const char *folder;
        cs_object_kind kind;
    } FOLDERS[] = {
        {"chunk/", OBJECT_CHUNK}, {"content/", OBJECT_CONTENT}, {"filemeta/", OBJECT_HASHED},
        {"node/", OBJECT_HASHED}, {"snapshot/", OBJECT_HASHED}, {"packs/", OBJECT_PACK},
    };

    if (is_exempt(name)) {
        return OBJECT_EXEMPT;
    }
    if (text_starts_with(name, CS_OWN_FOLDER) || text_equal(strrchr(name, '.'), ".tmp")) {
        return OBJECT_LEFTOVER;
    }
    if (text_equal(name, "index/latest") || text_equal(name, "index/snapshots")) {
        return OBJECT_MUTABLE;
    }
    for (size_t i = 0; i < COUNT_OF(FOLDERS); i++) {
        if (text_starts_with(name, FOLDERS[i].folder)) {
            return is_digest(name + strlen(FOLDERS[i].folder)) ? FOLDERS[i].kind : OBJECT_UNKNOWN;
        }
    }
    return OBJECT_UNKNOWN;
}

static bool expand_zstd(span stored, buf *out)
{
    ZSTD_DCtx *context = ZSTD_createDCtx();
    ZSTD_inBuffer in = {stored.data, stored.size, 0};
    bool is_whole = false;
    for (bool goes_on = context != NULL; goes_on && out->size <= CS_OBJECT_MAX_SIZE;) {
        const size_t before = out->size;
        ZSTD_outBuffer piece = {buf_extend(out, PIECE_SIZE), PIECE_SIZE, 0};
        const size_t wanted = ZSTD_decompressStream(context, &piece, &in);
        buf_truncate(out, before + piece.pos);
        is_whole = wanted == 0 && in.pos == in.size;
        goes_on = !is_whole && !ZSTD_isError(wanted) && (in.pos < in.size || piece.pos > 0);
    }
    ZSTD_freeDCtx(context);
    return is_whole;
}

static bool expand_gzip(span stored, buf *out)
{
    z_stream stream = {.next_in = (Bytef *)stored.data, .avail_in = (uInt)stored.size};
    int code = inflateInit2(&stream, GZIP_WINDOW);
    while (code == Z_OK && out->size <= CS_OBJECT_MAX_SIZE) {
        stream.next_out = buf_extend(out, PIECE_SIZE);
        stream.avail_out = PIECE_SIZE;
        code = inflate(&stream, Z_NO_FLUSH);
        buf_truncate(out, out->size - stream.avail_out);
    }
    inflateEnd(&stream);
    return code == Z_STREAM_END && stream.avail_in == 0;
}

/* As Cloudstic does, takes what only looks compressed for raw. The result may lend from room. */
static span expand(span stored, buf *room)
{
    const bool is_expanded = (span_starts_with(stored, ZSTD_MAGIC) && expand_zstd(stored, room)) ||
                             (span_starts_with(stored, GZIP_MAGIC) && expand_gzip(stored, room));
    return is_expanded ? buf_span(room) : stored;
}

/* A chunk from before the repository was encrypted is named by its plain SHA-256. */
static bool is_named(const char *name, span content, const cs_sealer *sealer)
{
    const char *digest = strrchr(name, '/') + 1;
    return (sealer != NULL && text_equal(digest, cs_chunk_digest(sealer, content).text)) ||
           text_equal(digest, cs_digest_of(content).text);
}

/* The bytes that the name is made from. A compressed file that was backed up is stored raw. */
static status find_named(const char *name, span stored, const cs_sealer *sealer, buf *room,
                         span *content, error *err)
{
    *content = expand(stored, room);
    if (is_named(name, *content, sealer)) {
        return ST_OK;
    }
    *content = stored;
    return is_named(name, stored, sealer) ? ST_OK
                                          : FAIL(err, ST_CORRUPT, "does not match its name");
}

status cs_chunk_rename(const char *name, span stored, const cs_sealer *from, const cs_sealer *to,
                       cs_digest *digest, error *err)
{
    SCOPED(buf) room = {0};
    span content = NO_SPAN;
    PASS(find_named(name, stored, from, &room, &content, err));
    *digest = cs_chunk_digest(to, content);
    return ST_OK;
}

status cs_object_parse(span stored, json_t **out, error *err)
{
    SCOPED(buf) room = {0};
    const span text = expand(stored, &room);
    if (json_count_values(text) > JSON_VALUES_MAX) {
        return FAIL(err, ST_CORRUPT, "holds over %s values", text_count(JSON_VALUES_MAX).text);
    }
    *out = json_loadb((const char *)text.data, text.size, JSON_DECODE_ANY, NULL);
    return *out != NULL ? ST_OK : FAIL(err, ST_CORRUPT, "does not hold JSON");
}

status cs_object_check(const char *name, span stored, const cs_sealer *sealer, error *err)
{
    const cs_object_kind kind = cs_object_kind_of(name);
    if (kind == OBJECT_CHUNK || kind == OBJECT_HASHED) {
        SCOPED(buf) room = {0};
        span content = NO_SPAN;
        return find_named(name, stored, kind == OBJECT_CHUNK ? sealer : NULL, &room, &content, err);
    }
    AUTO(json_t) value = NULL;
    return cs_object_parse(stored, &value, err);
}

void cs_object_format(const json_t *value, buf *stored)
{
    AUTO(char) text = json_to_text(value);
    const size_t before = stored->size;
    const size_t size = strlen(text);
    const size_t packed =
        ZSTD_compress(buf_extend(stored, size), size, text, size, ZSTD_CLEVEL_DEFAULT);
    buf_truncate(stored, ZSTD_isError(packed) ? before : before + packed);
    if (ZSTD_isError(packed)) {
        buf_append_text(stored, text);
    }
}
