/* An application that keeps files, for the tests of the dir source. */
#pragma once

#include <sys/resource.h>

#include "tests/storage/contract_site.h"

extern const contract_fixture DIR_FIXTURE;

/* A path under a site's top folder, lent until the next call on this thread. */
NEVER_NULL const char *dir_path(const site *at, const char *relative);

/* Writes a file in place and without the lock, making its folders. */
void dir_scribble(const site *at, const char *relative, const char *text);

/* How many temporary files there are anywhere under the top folder. */
size_t dir_count_drafts(const site *at);

/* Sets a soft limit of the process, and returns what it was. */
rlim_t dir_set_limit(int resource, rlim_t value);

/* Permissions mean nothing to root, so root hands the top folder to a user and acts as that one. */
void dir_drop_root(const site *at);
void dir_regain_root(void);
