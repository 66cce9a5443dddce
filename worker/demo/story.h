/* The demo's story: the life of a few tenants, in scenes that each check what they tell. */
#pragma once

#include "worker/demo/stage.h"

/*
 * Plays it on an open stage, and adds each scene's figures to the object figures. With own_files,
 * a further tenant holds a copy of that folder. It is told on stdout as it goes, unless is_quiet.
 */
status demo_story_play(demo_stage *stage, const char *own_files, bool is_quiet, json_t *figures,
                       error *err);
