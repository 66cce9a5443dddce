/*
 * libkeyturn seals and opens data in keyturn's object format, with keys from `keyturn serve`. The
 * data never leaves the process, and the process needs no root key and no database login.
 *
 * Threads. Any number may share a client. A stream belongs to one at a time. A call blocks while it
 * asks the service for a key, and must not be cancelled or made from a signal handler.
 *
 * fork(). Clients and streams work only in the process that made them. In a child, every call on
 * one is KEYTURN_INVALID; free them there, and make a new client.
 *
 * The process. The library prints nothing, raises no signal, and changes no signal handler, limit,
 * locale or allocator. It never allocates in proportion to the data, but aborts if one of its small
 * allocations fails.
 *
 * Arguments are borrowed for the call. Names are UTF-8, and end with a NUL. Bytes may be NULL if
 * their size is 0. err may always be NULL.
 */
#ifndef KEYTURN_H
#define KEYTURN_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define KEYTURN_API __attribute__((visibility("default")))
#define KEYTURN_MUST_USE __attribute__((warn_unused_result))
#else
#define KEYTURN_API
#define KEYTURN_MUST_USE
#endif

/* Later versions may add to these. Treat one that you do not know as KEYTURN_FAILED. */
typedef enum keyturn_status {
    KEYTURN_OK = 0,
    KEYTURN_FAILED = 1,      /* a fault of the service or of this machine, that needs a person */
    KEYTURN_INVALID = 2,     /* bad options or arguments, or a certificate that does not verify */
    KEYTURN_UNAVAILABLE = 3, /* no answer within the timeout: the same call may work later */
    KEYTURN_DENIED = 4,      /* the service does not know this client, or refuses it this key */
    KEYTURN_NO_KEY = 5,      /* the tenant has no such key, or it was destroyed or shredded */
    KEYTURN_DAMAGED = 6,     /* not an object of this tenant's: foreign, altered or cut short */
    KEYTURN_STOPPED = 7      /* a stream's writer said so */
} keyturn_status;

/* Set by a call that fails: one printable line of UTF-8, with no key, token or data in it. */
typedef struct keyturn_error {
    char message[1024];
} keyturn_error;

/* Static texts: the library's version, such as "1.2.3", and a word such as "unavailable". */
KEYTURN_API const char *keyturn_version(void);
KEYTURN_API const char *keyturn_status_name(keyturn_status code);

/* ---- Clients ---- */

typedef struct keyturn_client keyturn_client;

/* Start from KEYTURN_OPTIONS_INIT. Later versions add fields at the end, where 0 is the default. */
typedef struct keyturn_options {
    size_t size; /* of this struct, as the caller was compiled */

    /* https://HOST[:PORT]; http:// with a loopback address; or http+unix:///PATH/OF/SOCKET. */
    const char *url;

    /* One of these three. Files are read again as they are needed, so they can be replaced. */
    const char *token;
    const char *token_file;
    const char *cert_file; /* a client certificate, as PEM */

    const char *key_file; /* the certificate's private key, unless that is in cert_file too */
    const char *ca_file;  /* trusted instead of the system's authorities */

    /* How long to try for one key, with all retries. 0 for 10 seconds; an hour at most. */
    size_t timeout_ms;
} keyturn_options;

/* clang-format off */
#define KEYTURN_OPTIONS_INIT {sizeof(keyturn_options), NULL, NULL, NULL, NULL, NULL, NULL, 0}
/* clang-format on */

/*
 * Checks and copies the options, and connects to nothing yet. *client is NULL after a failure. A
 * client caches keys, and has threads of its own, which take no signals, to renew and wipe them.
 */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_client_new(const keyturn_options *options,
                                                               keyturn_client **client,
                                                               keyturn_error *err);

/* Wipes its keys. Its calls must have returned, and its streams been freed. Takes NULL. */
KEYTURN_API void keyturn_client_free(keyturn_client *client);

/* ---- Buffers ---- */

/* The exact size of an object with that much plaintext; 0 if that is too much for one. */
KEYTURN_API size_t keyturn_sealed_size(size_t plain_size);

/*
 * Seals plain under the tenant's active key of that name; NULL means "default". out needs room for
 * keyturn_sealed_size(plain_size) bytes, and must not overlap plain. *out_size is 0 after a
 * failure.
 */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_seal(keyturn_client *client, const char *tenant,
                                                         const char *key_name, const void *plain,
                                                         size_t plain_size, void *out,
                                                         size_t out_capacity, size_t *out_size,
                                                         keyturn_error *err);

/*
 * Opens a whole object, with whichever key it names. Room for sealed_size bytes is always enough.
 * out must not overlap sealed. After a failure it holds no plaintext, and *out_size is 0.
 */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_open(keyturn_client *client, const char *tenant,
                                                         const void *sealed, size_t sealed_size,
                                                         void *out, size_t out_capacity,
                                                         size_t *out_size, keyturn_error *err);

/* ---- Streams ---- */

typedef struct keyturn_stream keyturn_stream;

/*
 * Takes all of a stream's next output, which is lent for the call, and returns 0; anything else
 * stops the stream. It must return, and must not use or free that stream.
 */
typedef int (*keyturn_writer)(void *context, const void *bytes, size_t size);

/*
 * Begin an object of any size. *stream is NULL after a failure. A stream may outlast the time for
 * which its key was granted: it then has the grant renewed before it gives out more, and fails if
 * that is refused.
 *
 * An opening stream gives out only bytes that have authenticated, in order. That they are ALL of
 * the plaintext is known only when keyturn_stream_finish succeeds.
 */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_seal_stream(
    keyturn_client *client, const char *tenant, const char *key_name, keyturn_writer writer,
    void *context, keyturn_stream **stream, keyturn_error *err);
KEYTURN_API KEYTURN_MUST_USE keyturn_status
keyturn_open_stream(keyturn_client *client, const char *tenant, keyturn_writer writer,
                    void *context, keyturn_stream **stream, keyturn_error *err);

/* Takes input in pieces of any size. After a failure, every later call fails in the same way. */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_stream_write(keyturn_stream *stream,
                                                                 const void *bytes, size_t size,
                                                                 keyturn_error *err);

/* Ends the input and gives out the rest. Unless this succeeds, discard all of the output. */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_stream_finish(keyturn_stream *stream,
                                                                  keyturn_error *err);

/* Wipes it, finished or not. Takes NULL. */
KEYTURN_API void keyturn_stream_free(keyturn_stream *stream);

/* ---- Sealed objects ---- */

/* These need only so many of an object's first bytes, and do not authenticate them. */
#define KEYTURN_HEAD_SIZE 21

/* Writes the id of the object's key as 32 hex digits and a NUL, as a key-id column wants it. */
#define KEYTURN_KEY_ID_SIZE 33
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_key_id(const void *head, size_t head_size,
                                                           char id[KEYTURN_KEY_ID_SIZE],
                                                           keyturn_error *err);

/*
 * `keyturn retire` cannot see an object that is not stored yet. Store it promptly; or, if it has
 * waited in a queue or a long upload, call this just before you commit it. That asks the service to
 * renew the grant on its key. After KEYTURN_NO_KEY the object cannot be opened: do not commit it.
 */
KEYTURN_API KEYTURN_MUST_USE keyturn_status keyturn_renew(keyturn_client *client,
                                                          const char *tenant, const void *head,
                                                          size_t head_size, keyturn_error *err);

#ifdef __cplusplus
}
#endif

#endif
