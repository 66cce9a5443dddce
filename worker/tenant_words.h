/* What people write above a list of tenants. Case, blanks and punctuation make no difference. */
#pragma once

#include <stdbool.h>

/* How surely a heading stands over tenants. */
typedef enum {
    HEADING_NONE,
    HEADING_OTHER,   /* region, email: a heading, but of something else */
    HEADING_VAGUE,   /* name, id */
    HEADING_LIKELY,  /* customer, org_id, tenants */
    HEADING_CERTAIN, /* tenant, Tenant Name */
} heading_rank;

heading_rank heading_rank_of(const char *text);
bool heading_equal(const char *a, const char *b);

/* Whether it reads as a title and not as a name. set_apart: the layout suggests so too. */
bool heading_is_title(const char *text, bool set_apart);
