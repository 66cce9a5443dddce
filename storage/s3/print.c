#include "storage/s3/print.h"

#include <string.h>

void s3_print_add(s3_print *print, span bytes)
{
    const size_t fresh = MIN_OF(bytes.size, S3_PRINT_SIZE);
    if (fresh == 0) {
        return;
    }
    if (print->size < S3_PRINT_SIZE) {
        memcpy(print->head + print->size, bytes.data, MIN_OF(fresh, S3_PRINT_SIZE - print->size));
    }
    memmove(print->tail, print->tail + fresh, S3_PRINT_SIZE - fresh);
    memcpy(print->tail + S3_PRINT_SIZE - fresh, bytes.data + bytes.size - fresh, fresh);
    print->size += bytes.size;
}

status s3_print_matches(const s3_print *print, s3_download *object, bool *matches, error *err)
{
    const size_t end_size = MIN_OF(print->size, S3_PRINT_SIZE);
    *matches = object->size == print->size &&
               span_starts_with(buf_span(&object->first.http.body), span_of(print->head, end_size));
    if (!*matches) {
        return ST_OK;
    }

    s3_print end = {0};
    s3_download_skip_to(object, object->size - end_size);
    for (bool last = false; !last;) {
        span bytes = NO_SPAN;
        PASS(s3_download_read(object, &bytes, &last, err));
        s3_print_add(&end, bytes);
    }
    *matches = memcmp(end.tail, print->tail, sizeof end.tail) == 0;
    return ST_OK;
}
