/*
 * A source whose items are the values of the repositories in one place, loose and packed. A value
 * that is replaced under a new key goes to the tenant's other place; see rekey.h.
 */
#pragma once

#include "kms/profiles/cloudstic/listing.h"

/* The attribute that has the alias of an item's key, since its bytes name none. */
#define CS_KEY_ATTRIBUTE "key"

/* The site must outlive it. */
NEVER_NULL source *cs_view_new(const cs_site *site, size_t place);

/* As source_visit. */
status cs_visit(const cs_site *site, size_t place, item *items, size_t count, const visitor *guest,
                error *err);
