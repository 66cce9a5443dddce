/* An application that keeps files, for the tests of the dir source. */
#pragma once

#include "tests/storage/contract_site.h"

extern const contract_fixture DIR_FIXTURE;

/* A path under a site's top folder, lent until the next call on this thread. */
NEVER_NULL const char *dir_path(const site *at, const char *relative);

/* Writes a file in place and without the lock, making its folders. */
void dir_scribble(const site *at, const char *relative, const char *text);

/* How many temporary files there are anywhere under the top folder. */
size_t dir_count_drafts(const site *at);
