/*
 * What the visit of one page leaves for the end of the job, when index/packs is written once:
 * sealed JSON under keyturn/notes/, in the repository that was written to.
 */
#pragma once

#include "kms/profiles/cloudstic/place.h"
#include "kms/profiles/cloudstic/sealer.h"

/* topic keeps the notes of different jobs apart. */
status cs_note_write(const cs_spot *spot, const cs_sealer *sealer, const char *topic,
                     const json_t *note, error *err);

/* Hands each note of a topic to take, in no particular order. */
status cs_notes_read(const cs_spot *spot, const cs_sealer *sealer, const char *topic,
                     void (*take)(void *self, json_t *note), void *self, error *err);

status cs_notes_exist(const cs_spot *spot, const char *topic, bool *exist, error *err);
status cs_notes_delete(const cs_spot *spot, const char *topic, error *err);
