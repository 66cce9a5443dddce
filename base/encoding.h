/* Hex and base64. All append to out; a decoder that returns false leaves out as it was. */
#pragma once

#include "base/buf.h"

/* Writes lower case; reads either. */
void hex_encode(span bytes, buf *out);
bool hex_decode(span text, buf *out);

/* Writes the standard alphabet with padding; reads the URL-safe one and missing padding too. */
void base64_encode(span bytes, buf *out);
bool base64_decode(span text, buf *out);

/* Reads only what base64_encode writes, and is several times faster. */
bool base64_decode_strict(span text, buf *out);
