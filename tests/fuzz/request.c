/* Requests, as the value of a Kafka message. */
#include "jobs/request.h"

#include <string.h>

#include "base/tenant.h"
#include "jobs/kind.h"
#include "tests/fuzz/fuzz.h"
#include "worker/kafka/message.h"

/* What the ledger stores of a request gives the same request again. */
static void check_storage(const request *order)
{
    AUTO(json_t) options = request_options(order);
    AUTO(char) text = json_to_text(options);
    AUTO(json_t) stored = json_loads(text, 0, NULL);
    SCOPED(request) again = {.kind = order->kind};
    request_restore(stored, &again);
    for (size_t i = 0; order->tenants.count > 1 && i < order->tenants.count; i++) {
        names_add(&again.tenants, order->tenants.at[i]);
    }

    uint8_t digests[2][REQUEST_DIGEST_SIZE];
    EXPECT_OK(request_digest(order, digests[0], ERR));
    EXPECT_OK(request_digest(&again, digests[1], ERR));
    EXPECT(memcmp(digests[0], digests[1], REQUEST_DIGEST_SIZE) == 0);
}

static void check(span input)
{
    AUTO(json_t) document = NULL;
    SCOPED(request) order = {0};
    if (!ACCEPTED(message_decode(input, 8192, &document, ERR), ST_USAGE) ||
        !ACCEPTED(request_parse(document, FROM_ELSEWHERE, &order, ERR), ST_USAGE)) {
        return;
    }
    EXPECT(!order.now && order.caps.items >= 0 && order.caps.bytes >= 0);
    EXPECT((order.all != (order.tenants.count > 0)) == kind_has(order.kind, TAKES_TENANT));
    EXPECT(!kind_has(order.kind, ERASES) || (order.tenants.count == 1 && order.reason != NULL));
    for (size_t i = 0; i < order.tenants.count; i++) {
        EXPECT_OK(tenant_check(order.tenants.at[i], ERR));
        EXPECT(i == 0 || strcmp(order.tenants.at[i - 1], order.tenants.at[i]) < 0);
    }
    check_storage(&order);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "{\"id\":\"ticket-1\",\"kind\":\"rotate-dek\",\"tenant\":\"acme\"}",
               "\xef\xbb\xbf{\"kind\":\"verify\",\"tenants\":[\"b\",\"\\u00e9\",\"b\"],"
               "\"key\":\"k\",\"max_items_per_second\":5}",
               "{\"kind\":\"rotate-dek\",\"all\":true,\"lazy\":true,\"older_than_seconds\":9}",
               "{\"kind\":\"shred\",\"tenant\":\"a\",\"reason\":\"x\\ny\",\"purge\":true}",
               "{\"kind\":\"shred\",\"tenant\":\"a\",\"reason\":\"x\",\"now\":true}",
               "{\"kind\":\"rotate-dek\",\"tenant\":\"a\",\"only_due\":true}",
               "{\"kind\":\"rotate-root\",\"root\":\"next\"}");
}

FUZZ_TARGET(.check = check, .seed = seed)
