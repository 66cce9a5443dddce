/*
 * Seals a few bytes for the tenant acme, and opens them again.
 *
 *     cc roundtrip.c $(pkg-config --cflags --libs keyturn) -o roundtrip
 *     KEYTURN_URL=http://127.0.0.1:8060 KEYTURN_TOKEN=... ./roundtrip
 */
#include <keyturn.h>
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    keyturn_options options = KEYTURN_OPTIONS_INIT;
    options.url = getenv("KEYTURN_URL");
    options.token = getenv("KEYTURN_TOKEN");

    keyturn_client *client = NULL;
    keyturn_error err;
    char sealed[128]; /* at least keyturn_sealed_size(5) */
    char opened[128];
    size_t sealed_size = 0;
    size_t opened_size = 0;

    if (keyturn_client_new(&options, &client, &err) != KEYTURN_OK ||
        keyturn_seal(client, "acme", NULL, "hello", 5, sealed, sizeof sealed, &sealed_size, &err) !=
            KEYTURN_OK ||
        keyturn_open(client, "acme", sealed, sealed_size, opened, sizeof opened, &opened_size,
                     &err) != KEYTURN_OK) {
        (void)fprintf(stderr, "%s\n", err.message);
        keyturn_client_free(client);
        return 1;
    }
    printf("%zu sealed bytes hold \"%.*s\"\n", sealed_size, (int)opened_size, opened);
    keyturn_client_free(client);
    return 0;
}
