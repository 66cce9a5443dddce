#include "base/aws/sign.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "base/encoding.h"

#define ALGORITHM "AWS4-HMAC-SHA256"
#define HASH_OF_NOTHING "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define CHUNK_HEADER "%zx;chunk-signature=%s\r\n"

enum {
    DAY_DIGITS = 8
};

static aws_hash to_hex(const uint8_t digest[AWS_HASH_SIZE])
{
    SCOPED(buf) text = {0};
    hex_encode(span_of(digest, AWS_HASH_SIZE), &text);
    aws_hash hash;
    memcpy(hash.text, buf_text(&text), sizeof hash.text);
    return hash;
}

/* SHA-256 and HMAC fail only for lack of memory, which ends the process. */
aws_hash aws_hash_of(span bytes)
{
    if (bytes.size == 0) {
        return (aws_hash){HASH_OF_NOTHING};
    }
    uint8_t digest[AWS_HASH_SIZE];
    if (EVP_Digest(bytes.data, bytes.size, digest, NULL, EVP_sha256(), NULL) != 1) {
        abort();
    }
    return to_hex(digest);
}

static void hmac(aws_chain *chain, span key, span text, uint8_t out[AWS_HASH_SIZE])
{
    if (!hmac_run(&chain->hmac, key, text, NO_SPAN, out)) {
        abort();
    }
}

void aws_chain_clear(aws_chain *chain)
{
    hmac_state_clear(&chain->hmac);
    buf_clear(&chain->scope);
    explicit_bzero(chain, sizeof *chain);
}

static void chain_start(aws_chain *chain, const aws_credentials *keys, const aws_request *request)
{
    const time_t seconds = request->time_us / SECOND_US;
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);

    aws_chain_clear(chain);
    (void)strftime(chain->time.text, sizeof chain->time.text, "%Y%m%dT%H%M%SZ", &parts);
    buf_format(&chain->scope, "%.*s/%s/%s/aws4_request", DAY_DIGITS, chain->time.text,
               request->region, request->service);

    SCOPED(buf) first_key = {0};
    buf_append_text(&first_key, "AWS4");
    buf_append(&first_key, buf_span(&keys->secret_key));
    const span key = span_of(chain->key, sizeof chain->key);
    hmac(chain, buf_span(&first_key), span_of(chain->time.text, DAY_DIGITS), chain->key);
    hmac(chain, key, span_of_text(request->region), chain->key);
    hmac(chain, key, span_of_text(request->service), chain->key);
    hmac(chain, key, span_of_text("aws4_request"), chain->key);
}

static void chain_sign(aws_chain *chain, const char *algorithm, const char *hashes)
{
    AUTO(char) text = string_format("%s\n%s\n%s\n%s", algorithm, chain->time.text,
                                    buf_text(&chain->scope), hashes);
    uint8_t signature[AWS_HASH_SIZE];
    hmac(chain, span_of(chain->key, sizeof chain->key), span_of_text(text), signature);
    chain->signature = to_hex(signature);
}

/* Without blanks at either end, and with one space for each run of them. */
static void append_squeezed(buf *out, const char *value)
{
    static const char BLANKS[] = " \t";

    value += strspn(value, BLANKS);
    while (*value != '\0') {
        const size_t word = strcspn(value, BLANKS);
        buf_append(out, span_of(value, word));
        value += word + strspn(value + word, BLANKS);
        if (*value != '\0') {
            buf_append_byte(out, ' ');
        }
    }
}

static aws_hash hash_request(const aws_request *request, const http_fields *headers, buf *names)
{
    SCOPED(buf) text = {0};
    buf_format(&text, "%s\n%s\n%s\n", request->method, request->path, request->query);
    for (size_t i = 0; i < headers->count; i++) {
        buf_append_text(names, i > 0 ? ";" : "");
        buf_append_text(names, headers->at[i].name);
        buf_append_text(&text, headers->at[i].name);
        buf_append_byte(&text, ':');
        append_squeezed(&text, headers->at[i].value);
        buf_append_byte(&text, '\n');
    }
    buf_format(&text, "\n%s\n%s", buf_text(names), request->body_hash);
    return aws_hash_of(buf_span(&text));
}

void aws_sign(const aws_credentials *keys, const aws_request *request, http_fields *headers,
              aws_chain *chain)
{
    SCOPED(aws_chain) own = {0};
    if (chain == NULL) {
        chain = &own;
    }
    chain_start(chain, keys, request);

    http_fields_add(headers, "host", request->host);
    http_fields_add(headers, "x-amz-date", chain->time.text);
    if (keys->session_token.size > 0) {
        http_fields_add(headers, "x-amz-security-token", buf_text(&keys->session_token));
    }
    http_fields_sort(headers);

    SCOPED(buf) names = {0};
    chain_sign(chain, ALGORITHM, hash_request(request, headers, &names).text);
    AUTO(char) authorization = string_format(
        ALGORITHM " Credential=%s/%s, SignedHeaders=%s, Signature=%s", buf_text(&keys->access_key),
        buf_text(&chain->scope), buf_text(&names), chain->signature.text);
    http_fields_add(headers, "authorization", authorization);
}

void aws_sign_chunk(aws_chain *chain, span chunk, buf *header)
{
    AUTO(char) hashes = string_format("%s\n%s\n%s", chain->signature.text, HASH_OF_NOTHING,
                                      aws_hash_of(chunk).text);
    chain_sign(chain, ALGORITHM "-PAYLOAD", hashes);
    buf_format(header, CHUNK_HEADER, chunk.size, chain->signature.text);
}

static uint64_t framed_size(size_t size)
{
    const size_t header_size = (size_t)snprintf(NULL, 0, CHUNK_HEADER, size, "");
    return header_size + sizeof(aws_hash) - 1 + size + strlen("\r\n");
}

uint64_t aws_chunked_size(uint64_t size, size_t chunk_size)
{
    const size_t rest = size % chunk_size;
    return size / chunk_size * framed_size(chunk_size) + (rest > 0 ? framed_size(rest) : 0) +
           framed_size(0);
}
