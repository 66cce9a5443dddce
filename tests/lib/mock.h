/* A stand-in for the service, to inject its faults. tests/e2e/test_library.py has the real one. */
#pragma once

#include "lib/keyturn.h"
#include "tests/support/check.h"
#include "tests/support/proxy.h"

#define MOCK_TOKEN "0123456789abcdef-token"
#define MOCK_KEY_ID "000102030405060708090a0b0c0d0e0f"

/* Rules for the proxy. ms is a literal. */
#define GRANT_BODY(id, ms)                                                                      \
    "'body': '{\\'key_id\\': \\'" id "\\', \\'name\\': \\'default\\', \\'expires_in_ms\\': " ms \
    ", \\'key\\': \\'AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA=\\'}'"
#define GRANT(ms) "{'status': 200, " GRANT_BODY(MOCK_KEY_ID, ms) "}"
#define GRANT_FOR_LONG GRANT("3600000")
#define REFUSAL(status, code, message)                                                           \
    "{'status': " status ", 'body': '{\\'error\\': {\\'code\\': \\'" code "\\', \\'message\\': " \
    "\\'" message "\\'}}'}"

typedef struct {
    proxy service;
    keyturn_client *client;
} mock;

/* SCOPED(mock) site = mock_start(GRANT_FOR_LONG); The client's timeout only catches hangs. */
mock mock_start(const char *rules);
void mock_clear(mock *site);

keyturn_options mock_options(const mock *site);

/* Replaces the client. */
void mock_connect(mock *site, const keyturn_options *options);

size_t mock_requests(const mock *site);

/* Seal for the tenant acme, and append to out. */
keyturn_status mock_seal(const mock *site, span plain, buf *out);
keyturn_status mock_seal_a_word(const mock *site);

/* A keyturn_writer whose context is a buf. */
int write_to_buf(void *out, const void *bytes, size_t size);

extern _Thread_local keyturn_error library_error;
#define SAID (&library_error)

/* The call gives that status and, unless that is KEYTURN_OK, has part in SAID's message. */
bool check_gives(keyturn_status got, keyturn_status wanted, const char *part, const char *file,
                 unsigned line);
#define CHECK_GIVES(call, wanted, part) check_gives((call), (wanted), (part), __FILE__, __LINE__)
#define CHECK_WORKS(call) CHECK_GIVES((call), KEYTURN_OK, "")
