#include "storage/s3/list.h"

#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "storage/prefix.h"
#include "storage/s3/pager.h"

enum {
    /* All versions of a key are listed together, so this bounds the memory of a page. */
    VERSIONS_MAX = 50000,
    UPLOADS_PAGE_SIZE = 1000,
};

typedef struct {
    const source_range *range;
    item_list *items;
    size_t added;
    buf key; /* the last one seen, and how many versions it has had */
    size_t versions;
} listing;

static item *add_item(listing *list, const s3_pager *pager, uint64_t size)
{
    const char *name = buf_text(&pager->key) + strlen(pager->prefix);
    list->added++;
    return item_list_add(list->items, list->range->tenant, name, buf_span(&pager->key), size);
}

static void add_detail(item_list *items, item *added, const xml_node *entry)
{
    const char *version = xml_get(entry, "VersionId");
    const char *storage_class = xml_get(entry, "StorageClass");
    const size_t version_size = version != NULL ? strlen(version) : 0;

    s3_detail *detail = memory_new(1, sizeof *detail + version_size + 1);
    if (version != NULL) {
        memcpy(detail->version, version, version_size);
    }
    (void)snprintf(detail->storage_class, sizeof detail->storage_class, "%s",
                   storage_class != NULL ? storage_class : "");
    added->detail = detail;
    item_list_keep(items, detail, free);
}

static void add_entry(listing *list, const s3_pager *pager)
{
    if (++list->versions > VERSIONS_MAX) {
        if (list->versions == VERSIONS_MAX + 1) {
            item_fail(add_item(list, pager, 0),
                      "has more than %s versions; the rest are not listed",
                      text_count(VERSIONS_MAX).text);
        }
        return;
    }
    int64_t size = 0;
    const char *size_text = xml_get(pager->entry, "Size");
    const bool is_sized = size_text != NULL && text_to_number(size_text, &size);

    item *added = add_item(list, pager, is_sized ? (uint64_t)size : 0);
    add_detail(list->items, added, pager->entry);
    if (text_equal(xml_get(pager->entry, "IsLatest"), "false")) {
        added->note = "noncurrent version";
    }
    if (strlen(buf_text(&pager->key)) != pager->key.size) {
        item_fail(added, "its name holds a NUL byte");
    }
}

/* Notes a key, and says whether it is the first entry with it. Ranges rest on the order of keys. */
static status follow_key(listing *list, span key, bool *is_new, error *err)
{
    const int order = span_compare(key, buf_span(&list->key));
    if (order < 0) {
        return FAIL_HINT(err, ST_FAILED, "docs/source-s3.md says which stores do",
                         "the store does not list keys in order");
    }
    *is_new = order > 0;
    if (*is_new) {
        buf_truncate(&list->key, 0);
        buf_append(&list->key, key);
        list->versions = 0;
    }
    return ST_OK;
}

static status collect(listing *list, s3_pager *pager, bool *more, error *err)
{
    const source_range *range = list->range;
    for (;;) {
        PASS(s3_pager_next(pager, err));
        if (pager->entry == NULL) {
            return ST_OK;
        }
        if (s3_pager_at_marker(pager)) {
            continue;
        }
        const span key = buf_span(&pager->key);
        bool is_new = false;
        PASS(follow_key(list, key, &is_new, err));
        if (range->until.data != NULL && span_compare(key, range->until) > 0) {
            return ST_OK;
        }
        if (is_new && list->added >= MAX_OF(range->limit, 1)) {
            *more = true;
            return ST_OK;
        }
        if (span_compare(key, range->after) > 0) {
            add_entry(list, pager);
        }
    }
}

status s3_list(s3_caller *caller, const source_range *range, item_list *items, bool *more,
               error *err)
{
    AUTO(char) prefix = s3_item_key(&caller->store->config, range->tenant, "");
    AUTO(char) after = string_copy_part((const char *)range->after.data, range->after.size);
    const bool from_start = range->versions && caller->store->lists_versions_from_start;

    /* One entry past the limit shows, without another request, whether there are more. */
    SCOPED(s3_pager) pager = {
        .caller = caller,
        .listing = range->versions ? S3_VERSIONS : S3_OBJECTS,
        .prefix = prefix,
        .after = after[0] != '\0' ? after : NULL,
        .page_size = from_start ? SIZE_MAX : MIN_OF(range->limit, SIZE_MAX - 1) + 1,
        .from_start = from_start,
    };
    listing list = {.range = range, .items = items};
    buf_append_text(&list.key, after);
    const status result = collect(&list, &pager, more, err);
    buf_clear(&list.key);
    TRY(result, err, "list %s", prefix);
    return ST_OK;
}

status s3_list_tenants(s3_caller *caller, names *tenants, error *err)
{
    const char *pattern = caller->store->config.prefix;
    AUTO(char) folder = prefix_folder(pattern);
    SCOPED(s3_pager) pager = {
        .caller = caller,
        .prefix = folder,
        .page_size = SIZE_MAX,
        .only_folders = true,
    };
    for (;;) {
        TRY(s3_pager_next(&pager, err), err, "list the folders in \"%s\"", folder);
        if (pager.entry == NULL) {
            return ST_OK;
        }
        const char *rest = buf_text(&pager.key) + strlen(folder);
        AUTO(char) entry = string_copy_part(rest, strcspn(rest, "/"));
        prefix_add_tenant(pattern, entry, tenants);
    }
}

static status note_upload(const s3_pager *pager, open_write *oldest, error *err)
{
    int64_t now_us = 0;
    int64_t began_us = 0;
    if (!http_reply_time(&pager->page.http, &now_us) ||
        !aws_time_parse(xml_get(pager->entry, "Initiated"), &began_us)) {
        return FAIL(err, ST_FAILED, "the store does not say how old the upload of %s is",
                    buf_text(&pager->key));
    }
    /* Both times are cut to the second. */
    const int64_t age_us = MAX_OF(now_us - began_us, 0) + SECOND_US;
    if (age_us > oldest->age_us) {
        oldest->found = true;
        oldest->age_us = age_us;
        (void)snprintf(oldest->what, sizeof oldest->what, "an upload of %s",
                       buf_text(&pager->key) + strlen(pager->prefix));
    }
    return ST_OK;
}

status s3_find_open_upload(s3_caller *caller, const char *tenant, open_write *oldest, error *err)
{
    AUTO(char) prefix = s3_item_key(&caller->store->config, tenant, "");
    SCOPED(s3_pager) pager = {
        .caller = caller,
        .listing = S3_UPLOADS,
        .prefix = prefix,
        .page_size = UPLOADS_PAGE_SIZE,
    };
    for (;;) {
        TRY(s3_pager_next(&pager, err), err, "list the unfinished uploads in %s", prefix);
        if (pager.entry == NULL) {
            return ST_OK;
        }
        PASS(note_upload(&pager, oldest, err));
    }
}
