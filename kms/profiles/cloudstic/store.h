/* The key store: a tenant's master key is its one DEK, and its slots are the copies of it. */
#pragma once

#include "kms/key_store.h"
#include "kms/profiles/cloudstic/tenant.h"

/* The store owns the site, which starts empty and is lent for the caller to fill in. */
NEVER_NULL key_store *cs_store_new(cs_site **site);
