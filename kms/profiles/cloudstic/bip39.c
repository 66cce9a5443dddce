#include "kms/profiles/cloudstic/bip39.h"

#include <ctype.h>
#include <openssl/sha.h>
#include <string.h>

enum {
    PHRASE_WORDS = 24,
    BITS_PER_WORD = 11,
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
        if (count < PHRASE_WORDS) {
            put_bits(bits.data, count, (size_t)(found - BIP39_WORDS));
        }
    }
    if (count != PHRASE_WORDS) {
        return FAIL_HINT(err, ST_USAGE, "give all the words that Cloudstic printed, once",
                         "the recovery phrase has %zu words, not %d", count, PHRASE_WORDS);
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
