#include "storage/s3/pager.h"

#include <string.h>

#include "storage/s3/request.h"

enum {
    PAGE_MAX_SIZE = 1000,

    /* S3 allows 1,024 bytes for each of them. Some other stores allow more. */
    KEY_AND_VERSION_MAX_SIZE = 8192,
};

void s3_pager_clear(s3_pager *pager)
{
    s3_reply_clear(&pager->page);
    buf_clear(&pager->key);
    buf_clear(&pager->greatest_key);
    free(TAKE(pager->key_marker));
    free(TAKE(pager->id_marker));
}

static status send_query(s3_pager *pager, const char *const *query, error *err)
{
    const s3_request request = {
        .method = "GET",
        .query = query,
        .expects = "IsTruncated",
        .tidies = pager->tidies,
    };
    const status result = s3_send(pager->caller, &request, &pager->page, err);

    /* A listing that is "not found" must not pass for an empty one. */
    return result == ST_NOT_FOUND ? ST_FAILED : result;
}

static status request_page(s3_pager *pager, error *err)
{
    AUTO(char) size = string_format("%zu", MIN_OF(pager->page_size, PAGE_MAX_SIZE));
    const char *marker = pager->key_marker;
    const char *after = pager->from_start ? NULL : pager->after;
    if (pager->listing == S3_OBJECTS) {
        return send_query(pager,
                          S3_QUERY("list-type", "2", "encoding-type", "url", "prefix",
                                   pager->prefix, "max-keys", size, "continuation-token", marker,
                                   "start-after", marker == NULL ? after : NULL, "delimiter",
                                   pager->only_folders ? "/" : NULL),
                          err);
    }
    const bool versions = pager->listing == S3_VERSIONS;
    return send_query(pager,
                      S3_QUERY(versions ? "versions" : "uploads", "", "encoding-type", "url",
                               "prefix", pager->prefix, versions ? "max-keys" : "max-uploads", size,
                               "key-marker", marker != NULL ? marker : after,
                               versions ? "version-id-marker" : "upload-id-marker",
                               pager->id_marker),
                      err);
}

static status fetch_page(s3_pager *pager, error *err)
{
    const bool is_first = !pager->started;
    pager->started = true;
    const status result = request_page(pager, err);
    if (!is_first || pager->listing == S3_OBJECTS || !s3_is_unsupported(&pager->page)) {
        return result;
    }
    if (pager->listing == S3_UPLOADS) {
        s3_reply_clear(&pager->page);
        return ST_OK;
    }
    pager->listing = S3_OBJECTS;
    return request_page(pager, err);
}

static status decode_key(const s3_pager *pager, const char *text, buf *key, error *err)
{
    buf_truncate(key, 0);
    const bool decodes = url_decode(text, key);
    if (pager->is_encoded) {
        return decodes ? ST_OK
                       : FAIL(err, ST_FAILED, "the store lists the badly encoded key %s", text);
    }

    /* Ceph encodes the keys of uploads without saying so. They are only shown, never used. */
    if (pager->listing != S3_UPLOADS || !decodes ||
        !text_starts_with(buf_text(key), pager->prefix)) {
        buf_truncate(key, 0);
        buf_append_text(key, text);
    }
    return ST_OK;
}

static bool is_truncated(const s3_pager *pager)
{
    return pager->page.xml != NULL && !text_equal(xml_get(pager->page.xml, "IsTruncated"), "false");
}

static status note_markers(s3_pager *pager, error *err)
{
    const xml_node *page = pager->page.xml;
    const bool by_token = pager->listing == S3_OBJECTS;
    const char *text = xml_get(page, by_token ? "NextContinuationToken" : "NextKeyMarker");
    const char *id =
        xml_get(page, pager->listing == S3_UPLOADS ? "NextUploadIdMarker" : "NextVersionIdMarker");
    id = text_equal(id, "") ? NULL : id;

    /* Ceph encodes the keys but not the marker, which then equals the last of them as it is. */
    SCOPED(buf) marker = {0};
    if (by_token || text == NULL || text_equal(text, buf_text(&pager->greatest_key))) {
        buf_append_text(&marker, text != NULL ? text : "");
    } else {
        PASS(decode_key(pager, text, &marker, err));
    }
    if (marker.size == 0 ||
        (text_equal(buf_text(&marker), pager->key_marker) && text_equal(id, pager->id_marker))) {
        return FAIL(err, ST_FAILED,
                    "the store's listing is cut short and does not say how to go on");
    }
    free(pager->key_marker);
    free(pager->id_marker);
    pager->key_marker = string_copy(buf_text(&marker));
    pager->id_marker = string_copy(id);
    return ST_OK;
}

static const char *key_field(const s3_pager *pager)
{
    return pager->only_folders ? "Prefix" : "Key";
}

static const xml_node *skip_to_entry(const s3_pager *pager, const xml_node *node)
{
    while (node != NULL && xml_child(node, key_field(pager)) == NULL) {
        node = xml_next(node, NULL);
    }
    return node;
}

static status check_entry(const s3_pager *pager, error *err)
{
    const char *version = xml_get(pager->entry, "VersionId");
    if (pager->key.size + (version != NULL ? strlen(version) : 0) > KEY_AND_VERSION_MAX_SIZE) {
        return FAIL(err, ST_FAILED, "the store lists a key or version beyond the limit of %s",
                    text_bytes(KEY_AND_VERSION_MAX_SIZE).text);
    }
    if (!span_starts_with(buf_span(&pager->key), span_of_text(pager->prefix))) {
        return FAIL(err, ST_FAILED, "the store lists a key that does not start with %s",
                    pager->prefix);
    }
    return ST_OK;
}

static status advance(s3_pager *pager, error *err)
{
    pager->entry = skip_to_entry(pager, xml_next(pager->entry, NULL));
    while (pager->entry == NULL) {
        if (pager->started && !is_truncated(pager)) {
            return ST_OK;
        }
        if (pager->started) {
            PASS(note_markers(pager, err));
        }
        PASS(fetch_page(pager, err));
        pager->is_encoded = text_equal(xml_get(pager->page.xml, "EncodingType"), "url");
        pager->entry = skip_to_entry(pager, xml_child(pager->page.xml, NULL));

        /* A store that needs from_start also ends a listing whose marker has just been deleted. */
        if (pager->from_start && pager->id_marker != NULL && pager->entry == NULL &&
            !is_truncated(pager)) {
            return FAIL(err, ST_RETRY, "the store has lost its place in the listing");
        }
    }

    PASS(decode_key(pager, xml_get(pager->entry, key_field(pager)), &pager->key, err));
    PASS(check_entry(pager, err));
    if (span_compare(buf_span(&pager->key), buf_span(&pager->greatest_key)) > 0) {
        buf_truncate(&pager->greatest_key, 0);
        buf_append(&pager->greatest_key, buf_span(&pager->key));
    }
    return ST_OK;
}

status s3_pager_next(s3_pager *pager, error *err)
{
    do {
        PASS(advance(pager, err));
    } while (pager->entry != NULL && pager->from_start && pager->after != NULL &&
             span_compare(buf_span(&pager->key), span_of_text(pager->after)) <= 0);
    return ST_OK;
}

bool s3_pager_at_marker(const s3_pager *pager)
{
    return strcmp(xml_name(pager->entry), "DeleteMarker") == 0;
}

status s3_is_listed(s3_caller *caller, const char *key, bool *listed, error *err)
{
    SCOPED(s3_pager) pager = {.caller = caller, .prefix = key, .page_size = 1};
    PASS(s3_pager_next(&pager, err));
    *listed = pager.entry != NULL && strcmp(buf_text(&pager.key), key) == 0;
    return ST_OK;
}

status s3_is_version_listed(s3_caller *caller, const char *key, const char *version, bool *listed,
                            error *err)
{
    SCOPED(s3_pager) pager = {
        .caller = caller,
        .listing = S3_VERSIONS,
        .prefix = key,
        .page_size = PAGE_MAX_SIZE,
    };
    for (*listed = false; !*listed;) {
        PASS(s3_pager_next(&pager, err));
        if (pager.entry != NULL && s3_pager_at_marker(&pager)) {
            continue;
        }
        if (pager.entry == NULL || strcmp(buf_text(&pager.key), key) != 0) {
            break;
        }
        *listed = text_equal(xml_get(pager.entry, "VersionId"), version);
    }
    return ST_OK;
}
