/* Recovery phrases: 24 English words of BIP39, which hold a 256-bit key and 8 bits of checksum. */
#pragma once

#include "base/secret.h"

enum {
    BIP39_WORD_COUNT = 2048,
    BIP39_PHRASE_WORDS = 24,
};

/* In alphabetical order. */
extern const char *const BIP39_WORDS[BIP39_WORD_COUNT];

/*
 * Takes the words in either case, with any spaces, numbers and punctuation between them. Errors are
 * ST_USAGE and never quote a word.
 */
status bip39_parse(span phrase, secret **key, error *err);

/* How many words bip39_parse would see, whether or not they are in the list. */
size_t bip39_count_words(span phrase);

/* Appends the words, with single spaces between them. */
status bip39_format(const secret *key, buf *phrase, error *err);
