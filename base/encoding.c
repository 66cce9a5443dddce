#include "base/encoding.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <string.h>

#include "base/memory.h"

void hex_encode(span bytes, buf *out)
{
    static const char DIGITS[] = "0123456789abcdef";

    uint8_t *text = buf_extend(out, bytes.size * 2);
    for (size_t i = 0; i < bytes.size; i++) {
        text[2 * i] = (uint8_t)DIGITS[bytes.data[i] >> 4];
        text[2 * i + 1] = (uint8_t)DIGITS[bytes.data[i] & 15];
    }
}

bool hex_decode(span text, buf *out)
{
    if (text.size % 2 != 0) {
        return false;
    }
    const size_t start = out->size;
    for (size_t i = 0; i < text.size; i += 2) {
        const int high = OPENSSL_hexchar2int(text.data[i]);
        const int low = OPENSSL_hexchar2int(text.data[i + 1]);
        if (high < 0 || low < 0) {
            buf_truncate(out, start);
            return false;
        }
        buf_append_byte(out, (uint8_t)(high << 4 | low));
    }
    return true;
}

void base64_encode(span bytes, buf *out)
{
    /* A multiple of three, so that only the last piece is padded. */
    enum {
        PIECE_SIZE = 3 << 20
    };

    while (bytes.size > 0) {
        const span piece = span_take(&bytes, PIECE_SIZE);
        uint8_t *text = buf_extend(out, (piece.size + 2) / 3 * 4);
        EVP_EncodeBlock(text, piece.data, (int)piece.size);
    }
}

static int base64_digit(uint8_t c)
{
    if (c >= 'A' && c <= 'Z') {
        return c - 'A';
    }
    if (c >= 'a' && c <= 'z') {
        return c - 'a' + 26;
    }
    if (c >= '0' && c <= '9') {
        return c - '0' + 52;
    }
    if (c == '+' || c == '-') {
        return 62;
    }
    return c == '/' || c == '_' ? 63 : -1;
}

/* OpenSSL's decoder counts padding as data, accepts it anywhere and knows one alphabet. */
bool base64_decode(span text, buf *out)
{
    const size_t padded_size = text.size;
    while (text.size > 0 && padded_size - text.size < 2 && text.data[text.size - 1] == '=') {
        text.size--;
    }
    if (text.size % 4 == 1 || (text.size != padded_size && padded_size % 4 != 0)) {
        return false;
    }

    const size_t start = out->size;
    uint8_t *next = buf_extend(out, text.size * 3 / 4);
    uint32_t bits = 0;
    unsigned bit_count = 0;
    for (size_t i = 0; i < text.size; i++) {
        const int digit = base64_digit(text.data[i]);
        if (digit < 0) {
            buf_truncate(out, start);
            return false;
        }
        bits = (bits & 0xff) << 6 | (uint32_t)digit;
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            *next++ = (uint8_t)(bits >> bit_count);
        }
    }
    return true;
}

enum {
    NOT_A_DIGIT = 1 << 24
};

static uint32_t strict_digits[256];

static void list_strict_digits(void)
{
    for (size_t c = 0; c < COUNT_OF(strict_digits); c++) {
        const int digit = c == '-' || c == '_' ? -1 : base64_digit((uint8_t)c);
        strict_digits[c] = digit >= 0 ? (uint32_t)digit : UINT32_MAX;
    }
}

/* Writes three bytes. The result is NOT_A_DIGIT or more if one of the four is none. */
static inline uint32_t decode_group(const uint8_t *text, uint8_t *out)
{
    const uint32_t bits = strict_digits[text[0]] << 18 | strict_digits[text[1]] << 12 |
                          strict_digits[text[2]] << 6 | strict_digits[text[3]];
    out[0] = (uint8_t)(bits >> 16);
    out[1] = (uint8_t)(bits >> 8);
    out[2] = (uint8_t)bits;
    return bits;
}

bool base64_decode_strict(span text, buf *out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (text.size == 0 || text.size % 4 != 0) {
        return text.size == 0;
    }
    pthread_once(&once, list_strict_digits);

    const size_t start = out->size;
    uint8_t *next = buf_extend(out, text.size / 4 * 3);
    const span whole = span_take(&text, text.size - 4);
    uint32_t seen = 0;
    for (size_t i = 0; i < whole.size; i += 4, next += 3) {
        seen |= decode_group(whole.data + i, next);
    }

    const size_t padding = text.data[3] != '=' ? 0 : text.data[2] != '=' ? 1 : 2;
    uint8_t last[4] = {'A', 'A', 'A', 'A'};
    memcpy(last, text.data, sizeof last - padding);
    const uint32_t bits = decode_group(last, next);
    explicit_bzero(last, sizeof last);

    const uint32_t spare_bits = bits & ((UINT32_C(1) << 8 * padding) - 1);
    const bool is_sound = (seen | bits) < NOT_A_DIGIT && spare_bits == 0;
    buf_truncate(out, is_sound ? out->size - padding : start);
    return is_sound;
}
