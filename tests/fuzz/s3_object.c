/* What S3 says of one object: its size and ranges, metadata, locks, tags and ACL. */
#include <string.h>

#include "storage/s3/attributes.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/bucket.h"

/* Whatever the store says, it can set no condition, signature or source on the write. */
static void check_attributes(const s3_download *object)
{
    static const char *const FORBIDDEN[] = {"if-match", "authorization", "host", "content-length",
                                            "x-amz-copy-source"};
    const s3_features features = {.has_tags = true, .has_acls = true};
    SCOPED(http_fields) attributes = {0};
    if (ACCEPTED(s3_attributes_fetch(object, &features, (attribute_list){0}, &attributes, ERR),
                 ANY_REFUSAL)) {
        for (size_t i = 0; i < COUNT_OF(FORBIDDEN); i++) {
            EXPECT(http_fields_get(&attributes, FORBIDDEN[i]) == NULL);
        }
    }
}

static void check(span input)
{
    s3_caller caller = bucket_play(input);
    SCOPED(s3_download) object = {.caller = &caller, .key = "acme/a"};
    if (!ACCEPTED(s3_download_open(&object, 4, ERR), ANY_REFUSAL)) {
        return;
    }
    check_attributes(&object);

    uint64_t size = 0;
    for (bool last = false; !last;) {
        span bytes = NO_SPAN;
        if (!ACCEPTED(s3_download_read(&object, &bytes, &last, ERR), ANY_REFUSAL)) {
            return;
        }
        size += bytes.size;
        EXPECT(size <= object.size && last == (size == object.size));
    }
}

static void seed(fuzz_seeds *seeds)
{
    bucket_start();
    SEED_TEXTS(seeds,
               "206\netag: \"e\"\ncontent-range: bytes 0-3/6\nx-amz-meta-a: b\nif-match: x\n"
               "date: Sun, 06 Nov 1994 08:49:37 GMT\nx-amz-object-lock-mode: GOVERNANCE\n"
               "x-amz-object-lock-retain-until-date: 2030-01-01T00:00:00Z\n\nKTRN\f"
               "200\n\n<T><TagSet><Tag><Key>a b</Key><Value>&amp;</Value></Tag></TagSet></T>\f"
               "200\n\n<A><Owner><ID>o</ID></Owner><AccessControlList><Grant><Grantee><URI>u</URI>"
               "</Grantee><Permission>READ</Permission></Grant></AccessControlList></A>\f"
               "206\netag: \"e\"\ncontent-range: bytes 4-5/6\n\nok",
               "416\n\n\f200\netag: e\nx-amz-tagging-count: 0\n\n\f501\n\n",
               "403\n\n<Error><Code>AccessDenied</Code></Error>\f"
               "200\n\n<L><IsTruncated>false</IsTruncated></L>");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 150)
