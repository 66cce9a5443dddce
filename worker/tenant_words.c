#include "worker/tenant_words.h"

#include <ctype.h>
#include <string.h>

#include "base/text.h"

static const char *const TENANT[] = {"tenant", NULL};
static const char *const OWNERS[] = {
    "customer", "client", "account", "org", "organization", "organisation", "company", NULL,
};
static const char *const PLURALS[] = {
    "tenants", "customers", "clients", "accounts", "organizations", "organisations", NULL,
};
static const char *const LABELS[] = {"name", "names", "id", "ids", "slug", "code", "key", NULL};
static const char *const OTHERS[] = {
    "region",  "plan",      "tier",    "status",  "owner",   "email",
    "note",    "notes",     "comment", "reason",  "date",    "description",
    "created", "createdat", "ticket",  "country", "contact", NULL,
};
static const char *const SURE_TITLES[] = {
    "tenants", "tenant list", "tenant export", "tenant report", NULL,
};
static const char *const DOCUMENTS[] = {"list", "export", "report", NULL};

static char *fold(const char *text)
{
    char *folded = memory_new(strlen(text) + 1, 1);
    size_t size = 0;
    for (; *text != '\0'; text++) {
        const unsigned char c = (unsigned char)*text;
        if (isalnum(c) || c >= 0x80) {
            folded[size++] = (char)tolower(c);
        }
    }
    return folded;
}

static bool is_one_of(const char *folded, const char *const *words)
{
    while (*words != NULL && strcmp(folded, *words) != 0) {
        words++;
    }
    return *words != NULL;
}

/* As whole words. */
static bool mentions(const char *text, const char *const *words)
{
    for (; *words != NULL; words++) {
        const char *at = strcasestr(text, *words);
        if (at != NULL && (at == text || at[-1] == ' ') &&
            strchr(" ,:.", at[strlen(*words)]) != NULL) {
            return true;
        }
    }
    return false;
}

/* One of the nouns, alone or followed by a label: tenant, tenantid. */
static bool is_labelled(const char *folded, const char *const *nouns)
{
    for (; *nouns != NULL; nouns++) {
        if (text_starts_with(folded, *nouns)) {
            const char *rest = folded + strlen(*nouns);
            if (rest[0] == '\0' || is_one_of(rest, LABELS)) {
                return true;
            }
        }
    }
    return false;
}

heading_rank heading_rank_of(const char *text)
{
    AUTO(char) folded = fold(text);
    if (is_labelled(folded, TENANT)) {
        return HEADING_CERTAIN;
    }
    if (is_labelled(folded, OWNERS) || is_one_of(folded, PLURALS)) {
        return HEADING_LIKELY;
    }
    if (is_one_of(folded, LABELS)) {
        return HEADING_VAGUE;
    }
    return is_one_of(folded, OTHERS) ? HEADING_OTHER : HEADING_NONE;
}

bool heading_equal(const char *a, const char *b)
{
    AUTO(char) folded_a = fold(a);
    AUTO(char) folded_b = fold(b);
    return folded_a[0] != '\0' ? strcmp(folded_a, folded_b) == 0 : strcmp(a, b) == 0;
}

bool heading_is_title(const char *text, bool set_apart)
{
    size_t words = 1;
    for (const char *at = text; *at != '\0'; at++) {
        words += at[0] == ' ' && at[1] != ' ';
    }
    if (words == 1) {
        return false;
    }
    if (text_starts_with(text, "# ") || text[strlen(text) - 1] == ':' ||
        mentions(text, SURE_TITLES)) {
        return true;
    }
    return set_apart && (words >= 3 || mentions(text, PLURALS) || mentions(text, DOCUMENTS));
}
