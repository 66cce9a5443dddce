/* A Cloudstic repository's index/packs, config, and keyturn's record in it. */
#include <string.h>

#include "kms/profiles/cloudstic/repo.h"
#include "tests/fuzz/fuzz.h"

#define DIGEST "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

static void check_index(span input)
{
    AUTO(cs_index) index = NULL;
    if (!ACCEPTED(cs_index_parse(input, &index, ERR), ST_CORRUPT)) {
        return;
    }
    for (size_t i = 0; i < index->count; i++) {
        const cs_entry *entry = &index->entries[i];
        EXPECT(strstr(entry->pack, "..") == NULL && strstr(entry->name, "..") == NULL);

        size_t count = 0;
        const cs_entry *first = cs_index_of_pack(index, entry->pack, &count);
        EXPECT(first <= entry && entry < first + count);

        span value = NO_SPAN;
        if (ACCEPTED(cs_entry_slice(entry, input, &value, ERR), ST_CORRUPT)) {
            EXPECT(value.size == entry->length);
        }
    }
}

static void check(span input)
{
    check_index(input);

    cs_repo repo = {0};
    cs_repo_parse_config(input, &repo);
    EXPECT(repo.obstacle[0] != '\0' || memchr(input.data, '{', input.size) != NULL);
    if (ACCEPTED(cs_repo_parse_record(input, &repo, ERR), ST_REFUSED) && input.data != NULL) {
        EXPECT(repo.version >= 2 && text_is_printable(span_of_text(repo.key.text)));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds,
               "{\"chunk/" DIGEST "\":{\"p\":\"packs/" DIGEST "\",\"o\":40,\"l\":29},"
               "\"index/latest\":{\"p\":\"packs/" DIGEST "\",\"o\":0,\"l\":40}}",
               "{\"version\":1,\"created\":\"2026-01-02T03:04:05Z\",\"encrypted\":true}",
               "{\"stage\":\"copied\",\"version\":2,\"created_us\":1,\"key\":\"ab\","
               "\"replaces\":\"original\",\"snapshots\":\"" DIGEST "\"}");
}

FUZZ_TARGET(.check = check, .seed = seed)
