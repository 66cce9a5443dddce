/* A tenant's objects, versions and unfinished uploads. An item's position is its whole key. */
#pragma once

#include "storage/s3/store.h"
#include "storage/source.h"

/* The detail of a listed item. One that was found by name has none. */
typedef struct {
    char storage_class[32];
    char version[]; /* empty unless versions were listed */
} s3_detail;

status s3_list(s3_caller *caller, const source_range *range, item_list *items, bool *more,
               error *err);

status s3_list_tenants(s3_caller *caller, names *tenants, error *err);

status s3_find_open_upload(s3_caller *caller, const char *tenant, open_write *oldest, error *err);
