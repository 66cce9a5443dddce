/* What each key call does with one item. Each appends the item's result to the reply. */
#pragma once

#include "kms/format.h"
#include "worker/serve/calls/key_desk.h"

/* One request's work. */
typedef struct {
    desk_visit visit;
    const format *layout;
    void *stream;

    const char *field; /* the call's own, such as "plaintext" */
    span value;        /* the item's text in it, or NO_SPAN */
    const char *key;   /* the key that the item or its batch names, or NULL */

    /* Empty at the start of each item. */
    buf *plain;
    buf *sealed;
} key_work;

status work_encrypt(key_work *work, error *err);
status work_generate(key_work *work, error *err);
status work_hand_out(key_work *work, error *err);

/* decrypt and unwrap; reencrypt and rewrap. */
status work_open(key_work *work, error *err);
status work_move(key_work *work, error *err);
