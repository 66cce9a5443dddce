/*
 * The visit of one object. A try reads it, has the visitor look at it, and carries out the plan.
 *
 * A failure that ends the whole visit stops the loop and comes back as ST_STOPPED. So any other
 * status here is about this object, with the meanings of reply.h; ST_CORRUPT is the visitor's.
 */
#pragma once

#include "storage/s3/print.h"
#include "storage/visitor.h"

/* Set the first group and leave the rest zero. It lasts through all tries. */
typedef struct {
    s3_caller caller;
    const visitor *guest;
    item *subject;
    char *key;

    item_outcome outcome; /* after ST_OK */
    unsigned tries;
    bool tried_to_write;
    bool needs_checksum; /* the store has refused a stream for the lack of one */

    /* The commits that were not acknowledged, any of which may have landed, or may still. */
    s3_print *unsettled;
    size_t unsettled_count;
    size_t unsettled_capacity;
    char *old_etag;

    /* A change was sent, and the store has not said since what became of it. */
    bool in_doubt;
} s3_object;

void s3_object_clear(s3_object *job);

status s3_object_try(s3_object *job, error *err);
