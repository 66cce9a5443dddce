/*
 * A repository as Cloudstic's engine sees it: values by name, whether loose or in packs. The order
 * is that of the files, and the values of a pack share its position, so that it is read only once.
 */
#pragma once

#include <pthread.h>

#include "kms/profiles/cloudstic/tenant.h"

typedef enum {
    HELD_LOOSE,
    HELD_HIDDEN, /* loose, while index/packs has a value of the same name, which wins */
    HELD_PACKED,
    HELD_ASIDE, /* no value, but it may hold ciphertext: a pack without entries, or a leftover */
} cs_holding;

/* The detail of a listed item that has not failed. */
typedef struct {
    cs_holding holding;
    const item *file;      /* as the folder or bucket listed it */
    const cs_entry *entry; /* if it is packed */
    const cs_repo *repo;
} cs_detail;

enum {
    CS_SHELF_SIZE = 4
};

/* Keeps the last few indexes, so that a scan does not parse one for each page. Thread-safe. */
typedef struct {
    pthread_mutex_t lock;
    size_t next;
    struct {
        char *tenant;
        uint64_t scan;
        cs_index *index;
        bool exists;
    } at[CS_SHELF_SIZE];
} cs_shelf;

void cs_shelf_init(cs_shelf *shelf);
void cs_shelf_empty(cs_shelf *shelf);

/*
 * As source_list, for the repository in one place. Without range->versions it gives only what a
 * rewrite is about: the values of a whole repository that has no finished copy. shelf may be NULL.
 */
status cs_list(const cs_site *site, size_t place, cs_shelf *shelf, const source_range *range,
               item_list *items, bool *more, error *err);

/* Appends all the values of a repository. ST_CORRUPT for the first thing there that is not sound.
 */
status cs_list_values(const cs_tenant *tenant, size_t place, item_list *items, error *err);

/* Of the names of the snapshots among them. */
cs_digest cs_snapshots_digest(const item_list *items);

/* One file with its content, and those items that are in it. */
typedef struct {
    item *items;
    size_t count;
    item file;
    span content;
} cs_file;

/*
 * Reads the files of items of one tenant, a few megabytes at a time, and hands those batches to
 * handle. Items that are neither pending nor in conflict are passed over. Those whose file cannot
 * be read get its outcome; the others are pending when handle sees them.
 */
typedef status cs_file_handler(void *self, cs_file *files, size_t count, error *err);
status cs_read_files(const cs_spot *spot, item *items, size_t count, bool heads_only,
                     cs_file_handler *handle, void *self, error *err);

/* An item's bytes in its file. ST_CORRUPT if they are not there. */
status cs_file_value(const cs_file *file, const item *subject, span *value, error *err);

/* Gives an item the outcome of its file. */
void cs_take_outcome(item *subject, const item *file);
