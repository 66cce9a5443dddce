#include <inttypes.h>
#include <stdio.h>

#include "kms/native/internal.h"

/* No tenant's name holds a NUL, so the three parts cannot run into each other. */
span context_of(buf *out, const char *level, const char *tenant, span id)
{
    buf_truncate(out, 0);
    buf_append_text(out, level);
    buf_append_byte(out, 0);
    buf_append_text(out, tenant);
    buf_append_byte(out, 0);
    buf_append(out, id);
    return buf_span(out);
}

static label decimal(int64_t number)
{
    label out;
    (void)snprintf(out.text, sizeof out.text, "%" PRId64, number);
    return out;
}

span context_of_root(buf *out, const char *root)
{
    return context_of(out, "keyturn/1/root", "", span_of_text(root));
}

span context_of_intermediate(buf *out, int64_t version)
{
    return context_of(out, "keyturn/1/intermediate", "", span_of_text(decimal(version).text));
}

span context_of_signing_key(buf *out, span public_half)
{
    return context_of(out, "keyturn/1/signing", "", public_half);
}

span context_of_kek(buf *out, const char *tenant, int64_t version)
{
    return context_of(out, "keyturn/1/kek", tenant, span_of_text(decimal(version).text));
}

span context_of_dek(buf *out, const char *tenant, span id)
{
    return context_of(out, "keyturn/1/dek", tenant, id);
}
