/*
 * Tells an object that we wrote from any other, after a reply was lost. ETags cannot: under some
 * kinds of server-side encryption they are random. Ciphertext starts with a random salt and ends
 * with a tag, so its two ends and its size can.
 */
#pragma once

#include "storage/s3/download.h"

enum {
    S3_PRINT_SIZE = 64
};

/* Start from {0}. */
typedef struct {
    uint64_t size;
    uint8_t head[S3_PRINT_SIZE];
    uint8_t tail[S3_PRINT_SIZE]; /* padded in front */
} s3_print;

void s3_print_add(s3_print *print, span bytes);

/* The object must have been opened with S3_PRINT_SIZE bytes or more. It is left at its end. */
status s3_print_matches(const s3_print *print, s3_download *object, bool *matches, error *err);
