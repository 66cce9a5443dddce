/* SPIFFE ids, and the X.509-SVIDs that carry them. */
#pragma once

#include <gnutls/x509.h>

#include "base/buf.h"

enum {
    SPIFFE_ID_MAX_SIZE = 2048,
    SVID_CHAIN_MAX = 8,
};

/* The trust domain of a workload's id, spiffe://DOMAIN/PATH. NO_SPAN for anything else. */
span spiffe_domain(span id);

/*
 * Appends the id that a chain of DER certificates proves at this moment. That the peer has the
 * first one's key is for the handshake to prove. ST_REFUSED says why not, quoting nothing.
 */
status svid_verify(gnutls_x509_trust_list_t trust, const gnutls_datum_t *chain, size_t count,
                   buf *id, error *err);
