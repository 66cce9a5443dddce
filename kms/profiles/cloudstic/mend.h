/*
 * Encrypting plaintext that is in a pack. A pack is named by its hash, so a new one is written, and
 * takes the old one's place when index/packs is swapped at the end of the job.
 */
#pragma once

#include "kms/profiles/cloudstic/listing.h"

/* fresh has one buffer for each of the pack's items: its new value, or nothing to keep the old. */
status cs_mend_pack(const cs_spot *spot, const cs_sealer *sealer, const cs_file *file,
                    const buf *fresh, error *err);

/* Points index/packs at the new packs, and deletes the old ones. */
status cs_mend_finish(const cs_tenant *tenant, size_t place, error *err);
