/* The slots of DIR_DRIVER that have a file of their own. self is a dir_tree. */
#pragma once

#include "storage/source.h"

status dir_marker(void *self, bool create, buf *marker, error *err);
status dir_list(void *self, const source_range *range, item_list *items, bool *more, error *err);
status dir_visit(void *self, item *items, size_t count, const visitor *guest, error *err);
status dir_write(void *self, const source_batch *batch, error *err);
status dir_open_write(void *self, const char *tenant, open_write *oldest, error *err);
