/* The list that --from names. The first line of the input is --column. */
#include "worker/tenant_list.h"

#include <string.h>

#include "tests/fuzz/fuzz.h"

static names tenants;

static status filter(void *self, const names *candidates, names *known, error *err)
{
    (void)self;
    (void)err;
    for (size_t i = 0; i < candidates->count; i++) {
        if (names_contain(&tenants, candidates->at[i])) {
            names_add(known, candidates->at[i]);
        }
    }
    return ST_OK;
}

static void check(span input)
{
    AUTO(char) column = fuzz_take_line(&input);
    const char *path = fuzz_file(input);
    SCOPED(tenant_list) list = {0};
    const status result = tenant_list_load(path, column[0] != '\0' ? column : NULL,
                                           (tenant_lookup){filter, NULL}, &list, ERR);
    if (!ACCEPTED(result, result == ST_NOT_FOUND ? ST_NOT_FOUND : ST_USAGE)) {
        EXPECT(list.tenants.count == 0 && fuzz_error.hint[0] != '\0');
        return;
    }
    EXPECT(list.tenants.count > 0);
    for (size_t i = 0; i < list.tenants.count; i++) {
        EXPECT(names_contain(&tenants, list.tenants.at[i]));
        EXPECT(list.lines[i] > (i > 0 ? list.lines[i - 1] : 0));
    }
}

static void seed(fuzz_seeds *seeds)
{
    static const char *const KNOWN[] = {"a", "acme", "Gamma", "Gamma; Inc", "007", "name", " b"};
    for (size_t i = 0; i < COUNT_OF(KNOWN); i++) {
        names_add(&tenants, KNOWN[i]);
    }
    SEED_TEXTS(seeds, "\nacme\r\n007\r\n", "\n# Tenants:\nname\n\" b\"\na\n",
               "\nTenants to rotate in May\n\nid;Tenant Name;plan\n1;acme;x\n2;\"Gamma; Inc\";y\n",
               "2\nsep=,\n1,=\"007\"\n2,a\n", "org\nregion\torg\neu\tacme\n");
}

FUZZ_TARGET(.check = check, .seed = seed)
