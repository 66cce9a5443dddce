/* Showing some of a row's key columns as the attributes of its items. */
#pragma once

#include "storage/item.h"
#include "storage/table/config.h"

/* Gives attributes to the last count items, which costs nothing without attribute_columns. */
void table_attach_attributes(const table_config *config, item_list *items, size_t count);
