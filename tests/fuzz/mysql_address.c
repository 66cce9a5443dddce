/* The URL of a MySQL database, and the name of a table in it. */
#include <string.h>

#include "storage/table/mysql/table_name.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    AUTO(char) url = fuzz_take_line(&input);
    AUTO(char) table = fuzz_text(input);
    AUTO(settings) section = settings_new("keyturn.ini", 1, "source", "rows");
    EXPECT_OK(settings_add(section, "database", url, 2, ERR));

    SCOPED(maria_address) address = {0};
    if (ACCEPTED(maria_address_read(section, &address, ERR), ST_USAGE)) {
        EXPECT(address.host != NULL && address.user != NULL && address.database[0] != '\0');
        EXPECT(address.port > 0 && address.port <= UINT16_MAX);
        EXPECT(address.ca_file == NULL || address.tls == TLS_VERIFY_IDENTITY);
    } else if (strstr(ERR->message, "unknown option") == NULL) {
        EXPECT(strstr(ERR->message, FUZZ_SECRET) == NULL);
    }

    SCOPED(maria_name) name = {0};
    const table_config config = {.section = section, .table = table};
    if (ACCEPTED(maria_name_read(&config, "app", &name, ERR), ST_USAGE)) {
        EXPECT(name.database.size > 0 && name.table.size > 0 && name.table.size <= strlen(table));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "mysql://me:" FUZZ_SECRET "@127.0.0.1:3307/app?ssl-ca=ca.pem\napp.secrets",
               "mariadb://me@[::1]/a%20b?ssl-mode=REQUIRED&ssl-cert=a&ssl-key=b\n`a.b`.`c``d`",
               "mysql://me:" FUZZ_SECRET "/x@localhost/app?socket=%2Frun%2Fs\nsecrets");
}

FUZZ_TARGET(.check = check, .seed = seed)
