/* A visitor for tests. It does as it is told, and checks that the source keeps to visitor.h. */
#pragma once

#include <pthread.h>

#include "storage/visitor.h"

#define TEST_KEY_ID "00112233445566778899aabbccddeeff"

typedef enum {
    MOMENT_LOOK,
    MOMENT_LAST_PIECE, /* all has been fed, and all of the replacement but its last byte written */
    MOMENT_PROCEED,    /* there is no subject */
} guest_moment;

typedef struct test_guest test_guest;

struct test_guest {
    plan_action action;
    bool heads_only;
    int size_error; /* added to the size that it plans */
    size_t head_size;

    /* To a replacement's attributes. If it rehearses, they are told only by its rewind. */
    attribute_list changes;
    bool rehearses;

    /* Called at each moment, if set. What it returns, the callback returns. */
    status (*hook)(test_guest *guest, guest_moment moment, const item *subject, error *err);
    void *context;

    size_t looks;
    size_t streams;
    size_t releases;
    size_t completed; /* streams that were fed to their end */

    /* If set, gets each head, or the whole content of each stream that completes. */
    buf *heads;
    buf *contents;

    pthread_t thread;
};

/* For use on the calling thread. It recognises what starts as its own replacements do: "new(". */
visitor test_guest_visitor(test_guest *guest);

/* Appends what a guest replaces that content with. */
void test_guest_replacement(span old, buf *out);
