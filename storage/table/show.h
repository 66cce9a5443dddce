/* Showing one value to a visitor. */
#pragma once

#include "storage/table/config.h"
#include "storage/table/rows.h"
#include "storage/visitor.h"

/*
 * Either gives the item its outcome, or leaves it pending and fills in cell, which starts zeroed.
 * Fails only if the visit must end.
 */
status table_show(const table_config *config, const visitor *guest, item *subject,
                  const table_value *value, table_cell *cell, error *err);
