/* S3's listings and faults. The first byte chooses objects, versions or uploads. */
#include <string.h>

#include "storage/s3/list.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/bucket.h"

static void check_listing(s3_caller *caller, bool versions)
{
    const source_range range = {"acme", span_of_text("acme/a"), span_of_text("acme/x"), 3,
                                .versions = versions};
    SCOPED(item_list) items = {0};
    bool more = false;
    if (!ACCEPTED(s3_list(caller, &range, &items, &more, ERR), ANY_REFUSAL)) {
        return;
    }
    EXPECT(!more || items.count > 0);
    for (size_t i = 0; i < items.count; i++) {
        const item *listed = &items.at[i];
        AUTO(char) key = string_format("acme/%s", listed->name);
        EXPECT(listed->outcome == ITEM_FAILED || span_equal(listed->position, span_of_text(key)));
        EXPECT(span_compare(listed->position, range.after) > 0);
        EXPECT(span_compare(listed->position, range.until) <= 0);
        EXPECT(i == 0 || span_compare(items.at[i - 1].position, listed->position) <= 0);
    }
}

static void check(span input)
{
    const unsigned listing = fuzz_take_byte(&input) % 3;
    s3_caller caller = bucket_play(input);
    open_write oldest = {0};
    if (listing < 2) {
        check_listing(&caller, listing == 1);
    } else if (ACCEPTED(s3_find_open_upload(&caller, "acme", &oldest, ERR), ANY_REFUSAL)) {
        EXPECT(oldest.found == (oldest.age_us > 0));
    }
}

#define LAST "<IsTruncated>false</IsTruncated></L>"

static void seed(fuzz_seeds *seeds)
{
    bucket_start();
    SEED_TEXTS(seeds,
               "0200\n\n<L><EncodingType>url</EncodingType><IsTruncated>true</IsTruncated>"
               "<Contents><Key>acme/b+%C3%A9</Key><Size>7</Size></Contents>"
               "<NextContinuationToken>t</NextContinuationToken></L>\f"
               "200\n\n<L><Contents><Key>acme/c</Key></Contents>" LAST,
               "1200\n\n<L><Version><Key>acme/b</Key><VersionId>1</VersionId>"
               "<IsLatest>false</IsLatest><StorageClass>GLACIER</StorageClass></Version>"
               "<IsTruncated>true</IsTruncated><NextKeyMarker>acme/b</NextKeyMarker>"
               "<NextVersionIdMarker>1</NextVersionIdMarker></L>\f"
               "200\n\n<L><DeleteMarker><Key>acme/c</Key></DeleteMarker>" LAST,
               "2200\ndate: Sun, 06 Nov 1994 08:49:37 GMT\n\n<L><Upload><Key>acme%2Fb</Key>"
               "<Initiated>1994-11-06T08:00:00.000Z</Initiated></Upload>" LAST,
               "1501\n\n\f301\nx-amz-bucket-region: eu-west-1\n\n"
               "<Error><Code>SlowDown</Code><Message>No</Message></Error>");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 200)
