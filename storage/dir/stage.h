/*
 * Changes to files that wait to be committed together: their data is synced, each is renamed or
 * unlinked under its folder's lock, and the folders are synced. Only then is an outcome set.
 *
 * A stage belongs to one thread. All stages of a process share half of its descriptors.
 */
#pragma once

#include "storage/dir/draft.h"
#include "storage/dir/tree.h"
#include "storage/item.h"

typedef struct stage stage;

typedef struct {
    const dir_tree *tree;
    bool makes_folders;

    status (*proceed)(void *self, error *err);
    void *self;
    bool proceed_is_cheap; /* so ask while waiting, and under each lock */
} stage_options;

status stage_open(const stage_options *options, stage **out, error *err);

/* Drops what is not committed; those items keep their outcomes. */
void stage_free(stage *changes);
DEFINE_AUTO(stage, stage_free)

/* Lends the folder that holds an item, until another is entered or the stage is committed. */
status stage_enter(stage *changes, const item *subject, int *folder, error *err);

/*
 * Adds a change in the folder last entered. It takes over content; with NO_DRAFT it is a deletion.
 * Unless expected is NULL, it is made only if the file still has that identity.
 */
void stage_add(stage *changes, item *subject, draft *content, const struct stat *expected);

bool stage_is_empty(const stage *changes);

/* Whether it has enough descriptors, bytes or age that it must be committed before more is added.
 */
bool stage_is_full(const stage *changes);

/* Empties the stage. After a failure, items may be left pending, changed or not. */
status stage_commit(stage *changes, error *err);

/* Sets the outcome that a failure with one file stands for. Returns one that concerns them all. */
status stage_blame(item *subject, status failure, const error *err);
