/* The values of [serve] and [client]: an address, a SPIFFE id, and grants. */
#include <string.h>

#include "base/tenant.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"
#include "worker/http/address.h"
#include "worker/http/spiffe.h"
#include "worker/serve/grants.h"

static void check_address(const char *text)
{
    listen_address first;
    AUTO(settings) section = FUZZ_SECTION("serve", "listen", text);
    if (!ACCEPTED(address_read(section, "listen", NULL, &first, ERR), ST_USAGE) ||
        first.any.sa_family == AF_UNIX) {
        return;
    }
    listen_address second;
    AUTO(char) written = address_format(&first);
    EXPECT_OK(address_read(section, "absent", written, &second, ERR));
    AUTO(char) rewritten = address_format(&second);
    EXPECT(text_equal(written, rewritten));
    EXPECT(address_is_local(&first) ==
           (text_starts_with(written, "127.") || text_starts_with(written, "[::1]") ||
            text_starts_with(written, "[::ffff:127.")));
}

static void check_spiffe_id(span id)
{
    const span domain = spiffe_domain(id);
    if (domain.data != NULL) {
        AUTO(char) text = fuzz_text(id);
        EXPECT(strlen(text) == id.size && strpbrk(text, "%?#@* ") == NULL);
        EXPECT(domain.data[domain.size] == '/' && strstr(text, "/../") == NULL);
    }
}

static void check_grants(const char *tenants, const char *allow)
{
    SCOPED(grants) granted = {0};
    AUTO(settings) section = FUZZ_SECTION("client", "tenants", tenants, "allow", allow);
    if (!ACCEPTED(grants_read(section, &granted, ERR), ST_USAGE)) {
        return;
    }
    EXPECT(!granted.all_tenants);
    for (size_t i = 0; i < granted.tenants.count; i++) {
        EXPECT_OK(tenant_check(granted.tenants.at[i], ERR));
        EXPECT(grants_cover(&granted, granted.tenants.at[i], "any"));
    }
    for (size_t i = 0; i < granted.keys.count; i++) {
        const char *both = granted.keys.at[i];
        AUTO(char) tenant = string_copy_part(both, strcspn(both, "/"));
        EXPECT(grants_touch(&granted, tenant));
        EXPECT(grants_cover(&granted, tenant, both + strlen(tenant) + 1));
        EXPECT(grants_cover(&granted, tenant, NULL) == names_contain(&granted.tenants, tenant));
    }
}

static void check(span input)
{
    check_spiffe_id(input);
    AUTO(char) first = fuzz_take_line(&input);
    AUTO(char) second = fuzz_take_line(&input);
    check_address(first);
    check_grants(first, second);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "127.0.0.1:8060", "[::1]:0", "[::ffff:127.0.0.1]:1", "localhost:80", "[:1",
               "unix:a.sock", "spiffe://example.org/ns/a-b/C_d.e",
               "acme, globex/billing, %2A, a%2Cb/c/d,\nkeys, rotate-dek", "acme\nencrypt-job");
}

FUZZ_TARGET(.check = check, .seed = seed)
