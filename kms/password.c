#include "kms/password.h"

#include <argon2.h>
#include <string.h>
#include <unicode/uchar.h>
#include <unicode/unorm2.h>
#include <unicode/ustring.h>

#include "base/text.h"
#include "base/text_file.h"

enum {
    THREADS_MAX = 4,

    /* No character grows more than this under NFKC, in UTF-16 or in UTF-8. */
    GROWTH_MAX = 18,
};

static status check_size(span password, error *err)
{
    if (password.size > PASSWORD_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, "give the password and nothing else",
                         "the password is longer than the limit of %s",
                         text_bytes(PASSWORD_MAX_SIZE).text);
    }
    return ST_OK;
}

/* Each stage is kept in a buf, which is wiped. */
static status to_nfkc(span text, buf *out, error *err)
{
    const int32_t room = (int32_t)text.size * GROWTH_MAX + 1;
    SCOPED(buf) wide_bytes = {0};
    SCOPED(buf) normal_bytes = {0};
    UChar *wide = (void *)buf_extend(&wide_bytes, (size_t)room * sizeof(UChar));
    UChar *normal = (void *)buf_extend(&normal_bytes, (size_t)room * sizeof(UChar));

    UErrorCode code = U_ZERO_ERROR;
    int32_t length = 0;
    const UNormalizer2 *form = unorm2_getNFKCInstance(&code);
    u_strFromUTF8(wide, room, &length, (const char *)text.data, (int32_t)text.size, &code);
    length = U_SUCCESS(code) ? unorm2_normalize(form, wide, length, normal, room, &code) : 0;
    u_strToUTF8((char *)buf_extend(out, (size_t)room), room, &length, normal, length, &code);
    if (U_FAILURE(code)) {
        return FAIL(err, ST_FAILED, "cannot normalise the password: %s", u_errorName(code));
    }
    buf_truncate(out, (size_t)length);
    return ST_OK;
}

status password_normalise(span typed, buf *out, error *err)
{
    const span line = text_trim(typed);
    if (line.size > 0 && memchr(line.data, '\n', line.size) != NULL) {
        return FAIL_HINT(err, ST_USAGE, "give the password and nothing else",
                         "the password has more than one line");
    }
    PASS(check_size(line, err));
    if (!text_is_printable(line)) {
        return FAIL_HINT(err, ST_USAGE, "use no tab or arrow key, and a terminal set to UTF-8",
                         "the password holds a control character, or is not UTF-8");
    }

    SCOPED(buf) normal = {0};
    PASS(line.size > 0 ? to_nfkc(line, &normal, err) : ST_OK);
    const span password = text_trim(buf_span(&normal));
    if (password.size == 0) {
        return FAIL_HINT(err, ST_USAGE, "blanks at its ends do not count", "the password is empty");
    }
    PASS(check_size(password, err));
    buf_append(out, password);
    return ST_OK;
}

status password_check_new(span password, error *err)
{
    size_t length = 0;
    for (uint32_t code_point = 0; utf8_take(&password, &code_point); length++) {
        /* Only for these could a later Unicode change the normal form, and so lock the slot. */
        if (u_charType((UChar32)code_point) == U_UNASSIGNED) {
            return FAIL_HINT(err, ST_USAGE, "choose one without it",
                             "character %zu of the password is newer than Unicode %s", length + 1,
                             U_UNICODE_VERSION);
        }
    }
    if (length < PASSWORD_MIN_LENGTH) {
        return FAIL_HINT(err, ST_USAGE,
                         "whoever has a backup of the keys can guess at it, so make it long",
                         "the password has fewer than %d characters", PASSWORD_MIN_LENGTH);
    }
    return ST_OK;
}

status password_derive(span password, span salt, password_cost cost, secret **key, error *err)
{
    AUTO(secret) derived = secret_new();
    argon2_context job = {
        .out = derived->bytes,
        .outlen = KEY_SIZE,
        .pwd = (uint8_t *)password.data,
        .pwdlen = (uint32_t)password.size,
        .salt = (uint8_t *)salt.data,
        .saltlen = (uint32_t)salt.size,
        .t_cost = cost.passes,
        .m_cost = cost.memory_kib,
        .lanes = cost.lanes,
        .threads = MIN_OF(cost.lanes, THREADS_MAX),
        .version = ARGON2_VERSION_13,
    };
    const int code = argon2id_ctx(&job);
    if (code != ARGON2_OK) {
        return FAIL(err, ST_FAILED, "Argon2: %s", argon2_error_message(code));
    }
    *key = TAKE(derived);
    return ST_OK;
}
