/* A source's prefix. A line each: the pattern, and two tenants. */
#include "storage/prefix.h"

#include <string.h>

#include "base/tenant.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    AUTO(char) written = fuzz_take_line(&input);
    AUTO(char) one = fuzz_take_line(&input);
    AUTO(char) other = fuzz_take_line(&input);
    AUTO(settings) section = FUZZ_SECTION("source", "prefix", written);
    const char *pattern = NULL;
    if (!ACCEPTED(prefix_read(section, &pattern, ERR), ST_USAGE) ||
        tenant_check(one, ERR) != ST_OK || tenant_check(other, ERR) != ST_OK) {
        return;
    }

    /* No tenant's items are among another's, or outside the source. */
    AUTO(char) ours = prefix_expand(pattern, one);
    AUTO(char) theirs = prefix_expand(pattern, other);
    AUTO(char) path = string_format("/%s", ours);
    EXPECT(text_starts_with(ours, theirs) == text_equal(one, other));
    EXPECT(!strstr(path, "//") && !strstr(path, "/./") && !strstr(path, "/../"));
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "{tenant}/\nacme2\nacme", "a/.{tenant}./b/\n...\na", "t-{tenant}-x/\na-x\na");
}

FUZZ_TARGET(.check = check, .seed = seed)
