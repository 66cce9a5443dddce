/*
 * Tenants' key slots in the key database. Thread-safe.
 *
 * These calls know nothing of the journal; jobs/slots.h puts each change on record first.
 */
#pragma once

#include "kms/custody.h"
#include "kms/native/slot.h"

typedef enum {
    SLOT_UNCHECKED, /* the tenant's KEKs do not open, or it was not asked */
    SLOT_SOUND,     /* it is vouched for, and has a box for every KEK that exists */
    SLOT_UNTRUSTED,
} slot_health;

typedef struct {
    key_slot slot;
    slot_health health;
} listed_slot;

/* In order of tenant, then name. Start from {0}. */
typedef struct {
    listed_slot *at;
    size_t count;
    pg_rows *rows;
} slot_list;

void slot_list_clear(slot_list *list);

/* Appends the tenants that have a slot, in order. */
status slots_tenants(custody *keeper, names *tenants, error *err);

/* With checks, it opens the tenants' KEKs to judge each slot, and so needs their roots. */
status slots_find(custody *keeper, const names *tenants, bool checks, slot_list *list, error *err);

/* Whether slots_add would take a slot of that tenant and name. Changes nothing. */
status slots_admit(custody *keeper, const key_slot *slot, error *err);

/* Adds a slot, with a box for every KEK of its tenant. */
status slots_add(custody *keeper, const key_slot *slot, const slot_keys *keys, error *err);

/* Fails unless the tenant's KEKs open, as they must for one to be replaced. Changes nothing. */
status slots_admit_removal(custody *keeper, const char *tenant, error *err);

/*
 * Removes a slot by its id in hex, if it is there. With replaces_kek, the same transaction gives
 * the tenant a new KEK, which the slot has never vouched for; its DEKs are still to be rewrapped.
 */
status slots_remove(custody *keeper, const char *tenant, const char *id, bool replaces_kek,
                    error *err);
