#include "worker/http/spiffe.h"

#include <gnutls/x509-ext.h>
#include <string.h>

#include "base/memory.h"

#define DOMAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789.-_"
#define PATH_CHARACTERS DOMAIN_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

static span take_run(span *rest, const char *characters)
{
    size_t size = 0;
    while (size < rest->size && rest->data[size] != '\0' &&
           strchr(characters, rest->data[size]) != NULL) {
        size++;
    }
    return span_take(rest, size);
}

span spiffe_domain(span id)
{
    const span scheme = span_of_text("spiffe://");
    if (id.size > SPIFFE_ID_MAX_SIZE || !span_equal(span_take(&id, scheme.size), scheme)) {
        return NO_SPAN;
    }
    const span domain = take_run(&id, DOMAIN_CHARACTERS);
    do {
        const bool has_slash = span_equal(span_take(&id, 1), span_of_text("/"));
        const span segment = take_run(&id, PATH_CHARACTERS);
        if (!has_slash || segment.size == 0 || span_equal(segment, span_of_text(".")) ||
            span_equal(segment, span_of_text(".."))) {
            return NO_SPAN;
        }
    } while (id.size > 0);
    return domain.size > 0 ? domain : NO_SPAN;
}

typedef struct {
    gnutls_x509_crt_t at[SVID_CHAIN_MAX];
    unsigned count;
} certificates;

static void certificates_clear(certificates *list)
{
    for (unsigned i = 0; i < list->count; i++) {
        gnutls_x509_crt_deinit(list->at[i]);
    }
}

static status parse_chain(const gnutls_datum_t *chain, size_t count, certificates *list, error *err)
{
    if (count == 0 || count > SVID_CHAIN_MAX) {
        return FAIL(err, ST_REFUSED, "its chain must have 1 to %d certificates", SVID_CHAIN_MAX);
    }
    for (size_t i = 0; i < count; i++) {
        if (gnutls_x509_crt_init(&list->at[list->count++]) != 0) {
            abort();
        }
        if (gnutls_x509_crt_import(list->at[i], &chain[i], GNUTLS_X509_FMT_DER) != 0) {
            return FAIL(err, ST_REFUSED, "it cannot be parsed");
        }
    }
    return ST_OK;
}

/* Takes the list by value, since GnuTLS may reorder it. */
static status verify_chain(gnutls_x509_trust_list_t trust, certificates list, error *err)
{
    gnutls_typed_vdata_st purpose = {GNUTLS_DT_KEY_PURPOSE_OID,
                                     (unsigned char *)GNUTLS_KP_TLS_WWW_CLIENT, 0};
    unsigned flaws = 0;
    const int code = gnutls_x509_trust_list_verify_crt2(trust, list.at, list.count, &purpose, 1, 0,
                                                        &flaws, NULL);
    if (code == 0 && flaws == 0) {
        return ST_OK;
    }
    if ((flaws & (GNUTLS_CERT_EXPIRED | GNUTLS_CERT_NOT_ACTIVATED)) != 0) {
        return FAIL(err, ST_REFUSED, "it or an issuer has expired, or is not valid yet");
    }
    if ((flaws & GNUTLS_CERT_PURPOSE_MISMATCH) != 0) {
        return FAIL(err, ST_REFUSED, "it is not for client authentication");
    }
    return FAIL(err, ST_REFUSED, "it does not lead to a trusted authority");
}

static status check_leaf(gnutls_x509_crt_t leaf, error *err)
{
    unsigned usage = GNUTLS_KEY_DIGITAL_SIGNATURE;
    const int is_ca = gnutls_x509_crt_get_ca_status(leaf, NULL);
    const int code = gnutls_x509_crt_get_key_usage(leaf, &usage, NULL);
    if ((is_ca != 0 && is_ca != GNUTLS_E_REQUESTED_DATA_NOT_AVAILABLE) ||
        (usage & (GNUTLS_KEY_KEY_CERT_SIGN | GNUTLS_KEY_CRL_SIGN)) != 0) {
        return FAIL(err, ST_REFUSED, "it is an authority's, and not a workload's");
    }
    if ((code < 0 && code != GNUTLS_E_REQUESTED_DATA_NOT_AVAILABLE) ||
        (usage & GNUTLS_KEY_DIGITAL_SIGNATURE) == 0) {
        return FAIL(err, ST_REFUSED, "its key is not for signatures");
    }
    return ST_OK;
}

/* Appends every URI among the certificate's names, and returns how many there are. */
static size_t read_uris(gnutls_x509_crt_t leaf, buf *uris)
{
    gnutls_datum_t extension = {0};
    gnutls_subject_alt_names_t list = NULL;
    unsigned is_critical = 0;
    if (gnutls_subject_alt_names_init(&list) != 0) {
        abort();
    }
    const bool is_read = gnutls_x509_crt_get_extension_by_oid2(leaf, GNUTLS_X509EXT_OID_SAN, 0,
                                                               &extension, &is_critical) == 0 &&
                         gnutls_x509_ext_import_subject_alt_names(&extension, list, 0) == 0;

    size_t count = 0;
    unsigned type = 0;
    gnutls_datum_t name = {0};
    for (unsigned i = 0; is_read && gnutls_subject_alt_names_get(list, i, &type, &name, NULL) == 0;
         i++) {
        if (type == GNUTLS_SAN_URI) {
            buf_append(uris, span_of(name.data, name.size));
            count++;
        }
    }
    gnutls_subject_alt_names_deinit(list);
    gnutls_free(extension.data);
    return count;
}

status svid_verify(gnutls_x509_trust_list_t trust, const gnutls_datum_t *chain, size_t count,
                   buf *id, error *err)
{
    SCOPED(certificates) list = {0};
    SCOPED(buf) uri = {0};
    PASS(parse_chain(chain, count, &list, err));
    PASS(verify_chain(trust, list, err));
    PASS(check_leaf(list.at[0], err));
    if (read_uris(list.at[0], &uri) != 1) {
        return FAIL(err, ST_REFUSED, "it must have exactly one URI among its names");
    }
    if (spiffe_domain(buf_span(&uri)).data == NULL) {
        return FAIL(err, ST_REFUSED, "its URI is not a workload's SPIFFE id");
    }
    buf_append(id, buf_span(&uri));
    return ST_OK;
}
