/* The secrets of key slots, on their way from and to people: a terminal or a file, never argv. */
#pragma once

#include "kms/native/slot.h"

/*
 * Appends a secret as slot_create and slot_unlock take it, from a file or, for a NULL path, from
 * the terminal. A new password is checked, and the terminal asks for it twice.
 */
status slot_secret_read(const char *tenant, slot_kind kind, const char *path, bool is_new,
                        buf *secret_bytes, error *err);

/* Writes text that holds a phrase to standard output, and sees that it got there. */
status slot_secret_show(span text, error *err);
