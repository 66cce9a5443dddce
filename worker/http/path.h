/* The paths of requests, matched as they were sent, so that %2F never becomes a separator. */
#pragma once

#include "base/buf.h"

/* Whether a path fits a pattern such as /v1/jobs/{id}, where {id} stands for any one segment. */
bool path_matches(const char *pattern, const char *path);

/* In a path that fits: the segment at a place such as "{id}", still encoded; or NO_SPAN. */
span path_segment(const char *pattern, const char *path, const char *place);

/* Appends what text stands for; + stays +. False for a broken escape, and for a NUL. */
bool path_decode(span text, buf *out);
