/*
 * Seals or opens a stream of any size. Keep the output only if it exits with 0.
 *
 *     export KEYTURN_URL=https://keys.internal:8060 KEYTURN_TOKEN=...
 *     ./filter seal acme <report.pdf >report.sealed
 *     ./filter open acme <report.sealed >report.pdf
 */
#include <keyturn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int write_out(void *file, const void *bytes, size_t size)
{
    return fwrite(bytes, 1, size, file) == size && fflush(file) == 0 ? 0 : -1;
}

static keyturn_status pump(keyturn_stream *stream, keyturn_error *err)
{
    char piece[4096];
    size_t size = 0;
    while ((size = fread(piece, 1, sizeof piece, stdin)) > 0) {
        const keyturn_status result = keyturn_stream_write(stream, piece, size, err);
        if (result != KEYTURN_OK) {
            return result;
        }
    }
    /* Finishing would make a sound object of half the input. */
    if (ferror(stdin)) {
        (void)snprintf(err->message, sizeof err->message, "cannot read the input");
        return KEYTURN_FAILED;
    }
    return keyturn_stream_finish(stream, err);
}

int main(int argc, char **argv)
{
    if (argc != 3 || (strcmp(argv[1], "seal") != 0 && strcmp(argv[1], "open") != 0)) {
        (void)fputs("usage: filter seal|open TENANT\n", stderr);
        return 2;
    }
    keyturn_options options = KEYTURN_OPTIONS_INIT;
    options.url = getenv("KEYTURN_URL");
    options.token = getenv("KEYTURN_TOKEN");
    options.cert_file = getenv("KEYTURN_CERT_FILE");
    options.key_file = getenv("KEYTURN_KEY_FILE");
    options.ca_file = getenv("KEYTURN_CA_FILE");

    keyturn_client *client = NULL;
    keyturn_stream *stream = NULL;
    keyturn_error err;
    keyturn_status result = keyturn_client_new(&options, &client, &err);
    if (result == KEYTURN_OK) {
        result = strcmp(argv[1], "seal") == 0
                     ? keyturn_seal_stream(client, argv[2], NULL, write_out, stdout, &stream, &err)
                     : keyturn_open_stream(client, argv[2], write_out, stdout, &stream, &err);
    }
    if (result == KEYTURN_OK) {
        result = pump(stream, &err);
    }
    if (result != KEYTURN_OK) {
        (void)fprintf(stderr, "%s: %s\n", keyturn_status_name(result), err.message);
    }
    keyturn_stream_free(stream);
    keyturn_client_free(client);
    return result == KEYTURN_OK ? 0 : 1;
}
