/*
 * Writes values into a new repository, loose or packed as they were, and says where each went.
 *
 * That is a JSON object by old name. An entry has "n", the new name; "l", the length; and, if it is
 * packed, "p" and "o". A content that lists chunks cannot be written before all chunks have their
 * new names, so its entry has the value itself as "list", and "packed". One thread each.
 */
#pragma once

#include "kms/profiles/cloudstic/pack.h"
#include "kms/profiles/cloudstic/place.h"

typedef struct cs_carrier cs_carrier;

/* Borrows all three. */
NEVER_NULL cs_carrier *cs_carrier_new(const cs_spot *target, const cs_sealer *from,
                                      const cs_sealer *to);
void cs_carrier_free(cs_carrier *carrier);
DEFINE_AUTO(cs_carrier, cs_carrier_free)

/* Takes a value that is already under the new key. ST_CORRUPT is about that value alone. */
status cs_carrier_add(cs_carrier *carrier, const char *name, bool is_packed, span sealed,
                      error *err);

/* Takes a content whose list has the new names. */
status cs_carrier_add_list(cs_carrier *carrier, const char *name, bool is_packed,
                           const json_t *content, error *err);

/* How many bytes wait to be written. */
size_t cs_carrier_load(const cs_carrier *carrier);

/* Writes them durably, and then sets their entries in carried. */
status cs_carrier_unload(cs_carrier *carrier, json_t *carried, error *err);

/* Forgets them instead. */
void cs_carrier_drop(cs_carrier *carrier);
