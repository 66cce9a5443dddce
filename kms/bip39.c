#include "kms/bip39.h"

#include <ctype.h>
#include <openssl/sha.h>
#include <string.h>

enum {
    BITS_PER_WORD = 11
};

static bool is_letter(uint8_t byte)
{
    return byte < 0x80 && isalpha(byte);
}

/* Replaces word with the next run of letters, in lower case. False if there is none. */
static bool take_word(span *rest, buf *word)
{
    buf_truncate(word, 0);
    while (rest->size > 0) {
        const uint8_t byte = span_take(rest, 1).data[0];
        if (is_letter(byte)) {
            buf_append_byte(word, (uint8_t)tolower(byte));
        } else if (word->size > 0) {
            break;
        }
    }
    return word->size > 0;
}

static int compare_word(const void *word, const void *entry)
{
    return strcmp(word, *(const char *const *)entry);
}

static void put_bits(uint8_t *bits, size_t word_index, size_t value)
{
    for (size_t i = 0; i < BITS_PER_WORD; i++) {
        const size_t place = word_index * BITS_PER_WORD + i;
        const size_t bit = value >> (BITS_PER_WORD - 1 - i) & 1;
        bits[place / 8] |= (uint8_t)(bit << (7 - place % 8));
    }
}

status bip39_parse(span phrase, secret **key, error *err)
{
    SCOPED(buf) word = {0};
    SCOPED(buf) bits = {0};
    memset(buf_extend(&bits, KEY_SIZE + 1), 0, KEY_SIZE + 1);

    size_t count = 0;
    for (; take_word(&phrase, &word); count++) {
        const char *const *found = bsearch(buf_text(&word), BIP39_WORDS, BIP39_WORD_COUNT,
                                           sizeof BIP39_WORDS[0], compare_word);
        if (found == NULL) {
            return FAIL_HINT(err, ST_USAGE, "check its spelling, and give nothing but the words",
                             "word %zu of the recovery phrase is not in BIP39's English list",
                             count + 1);
        }
        if (count < BIP39_PHRASE_WORDS) {
            put_bits(bits.data, count, (size_t)(found - BIP39_WORDS));
        }
    }
    if (count != BIP39_PHRASE_WORDS) {
        return FAIL_HINT(err, ST_USAGE, "give all the words that were shown, once",
                         "the recovery phrase has %zu words, not %d", count, BIP39_PHRASE_WORDS);
    }

    uint8_t hash[SHA256_DIGEST_LENGTH];
    if (SHA256(bits.data, KEY_SIZE, hash) == NULL || hash[0] != bits.data[KEY_SIZE]) {
        return FAIL_HINT(err, ST_USAGE, "a word is wrong, or out of order",
                         "the recovery phrase fails its checksum");
    }
    *key = secret_new();
    memcpy((*key)->bytes, bits.data, KEY_SIZE);
    return ST_OK;
}

size_t bip39_count_words(span phrase)
{
    SCOPED(buf) word = {0};
    size_t count = 0;
    while (take_word(&phrase, &word)) {
        count++;
    }
    return count;
}

status bip39_format(const secret *key, buf *phrase, error *err)
{
    SCOPED(buf) bits = {0};
    buf_append(&bits, secret_span(key));
    if (SHA256(key->bytes, KEY_SIZE, buf_extend(&bits, SHA256_DIGEST_LENGTH)) == NULL) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot hash");
    }

    for (size_t word = 0; word < BIP39_PHRASE_WORDS; word++) {
        size_t value = 0;
        for (size_t place = word * BITS_PER_WORD; place < (word + 1) * BITS_PER_WORD; place++) {
            value = value << 1 | (size_t)(bits.data[place / 8] >> (7 - place % 8) & 1);
        }
        buf_append_text(phrase, word > 0 ? " " : "");
        buf_append_text(phrase, BIP39_WORDS[value]);
    }
    return ST_OK;
}
