#include "worker/tenant_list.h"

#include <string.h>
#include <unistd.h>

#include "base/file.h"
#include "base/log.h"
#include "base/tenant.h"
#include "base/text.h"
#include "tests/support/check.h"

/* The tenants that exist, between bars. So does every t-NUMBER. */
#define USUAL "|acme|beta|007|Müller GmbH|Gamma, Inc|say \"hi\"|"
static const char *existing = USUAL;
static unsigned lookups;

static status filter(void *self, const names *candidates, names *known, error *err)
{
    (void)self;
    lookups++;
    for (size_t i = 0; i < candidates->count; i++) {
        const char *name = candidates->at[i];
        PASS(tenant_check(name, err));
        AUTO(char) entry = string_format("|%s|", name);
        int64_t number = 0;
        if (strstr(existing, entry) != NULL ||
            (text_starts_with(name, "t-") && text_to_number(name + 2, &number))) {
            names_add(known, name);
        }
    }
    return ST_OK;
}

static status load(const char *text, const char *column, tenant_list *list)
{
    log_set_level(LOG_LEVEL_NONE);
    AUTO(char) path = path_join(test_folder(), "list");
    PASS(file_create(path, 0600, span_of_text(text), ERR));
    return tenant_list_load(path, column, (tenant_lookup){filter, NULL}, list, ERR);
}

/* wanted is each tenant as line:name|. */
static void check_reads(const char *text, const char *column, const char *wanted)
{
    SCOPED(tenant_list) list = {0};
    SCOPED(buf) got = {0};
    CHECK_OK(load(text, column, &list));
    for (size_t i = 0; i < list.tenants.count; i++) {
        buf_format(&got, "%u:%s|", list.lines[i], list.tenants.at[i]);
    }
    CHECK_TEXT(buf_text(&got), wanted);
}

static void check_stops(const char *text, const char *column, status wanted, const char *part)
{
    SCOPED(tenant_list) list = {0};
    CHECK_FAILS(load(text, column, &list), wanted, part);
    CHECK(ERR->hint[0] != '\0');
    CHECK_NUMBER(list.tenants.count, 0);
}

static void reads_one_name_a_line(void)
{
    check_reads("acme", NULL, "1:acme|");
    check_reads("\r\n acme \r\n\r\n007\racme\t\n", NULL, "2:acme|4:007|5:acme|");
    check_reads("M\xfcller GmbH\nGamma, Inc\n", NULL, "1:Müller GmbH|2:Gamma, Inc|");
    check_reads("Gamma, Inc\n", NULL, "1:Gamma, Inc|");
    check_reads("\"Gamma, Inc\"\n\"say \"\"hi\"\"\"\nsay \"hi\"\n=\"007\"", NULL,
                "1:Gamma, Inc|2:say \"hi\"|3:say \"hi\"|4:007|");
}

static void reads_tables(void)
{
    check_reads("id,Tenant Name,note\n1,acme,x\n,,\n2, \"Gamma, Inc\" ,\n", NULL,
                "2:acme|4:Gamma, Inc|");
    check_reads("\xef\xbb\xbftenant_id;seats\r\nacme;1,5\r\nGamma, Inc;2\r\n", NULL,
                "2:acme|3:Gamma, Inc|");
    check_reads("seats\tname\n1\tacme\n2\t007\n", NULL, "2:acme|3:007|");
    check_reads("sep=;\nacme;x,beta\n007;y\n", NULL, "2:acme|3:007|");
    check_reads("acme,,,\nbeta,,,\n,,,\n", NULL, "1:acme|2:beta|");
    check_reads(",tenant,\n,acme,\n", NULL, "2:acme|");
    check_reads("eu,acme\nus,beta\n", NULL, "1:acme|2:beta|");
    check_reads("tenant,note\nacme,\"two\nlines\"\nbeta\n", NULL, "2:acme|4:beta|");
    check_reads("tenant,note\nacme,\"open\nbeta,\"x\"\n", NULL, "2:acme|3:beta|");
    check_reads("id,name\n1,acme\n2,beta\n", NULL, "2:acme|3:beta|");
    check_reads("parent,tenant\nacme,beta\n", NULL, "2:beta|");
}

static void skips_titles_and_headers(void)
{
    check_reads("Tenant\nacme\n", NULL, "2:acme|");
    check_reads("Tenants\ntenant\nacme\n", NULL, "3:acme|");
    check_reads("Q3, final\n\nTENANT,plan\nacme,gold\n", NULL, "4:acme|");
    check_reads("Tenants to rotate\nacme\n", NULL, "2:acme|");
    check_reads("Weekly report\nMade on 2 May\n\nacme\nbeta\n", NULL, "4:acme|5:beta|");
    check_reads("Kunde;Region\nacme;eu\n", NULL, "2:acme|");
    check_reads("Kunde;Nummer\nacme;1\nbeta;2\n", NULL, "2:acme|3:beta|");
    check_reads("Kunde;Ort\nacme;Ulm\n", "kunde", "2:acme|");
}

static void never_drops_a_misspelt_tenant(void)
{
    const char *const lists[] = {
        "acmee\nbeta\n",
        "acmee\n\nbeta\n",
        "acme corp\n\nbeta\n",
        "Tenant Sevn\nbeta\n",
        "Acne Accounts\nbeta\n",
        "Müler und Söhne\n\nMüller GmbH\n",
        "Gamma, Inx\nacme\n",
        "acmee,eu\nbeta,us\n",
        "acmee,customer\nbeta,partner\n",
        "acmee,owner\nbeta,owner\n",
        "acmee,n/a\nbeta,1\n007,2\n",
        "acmee\nbeta,eu\nacme,us\n",
        "7\nacme\n",
    };
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        SCOPED(tenant_list) list = {0};
        CHECK(load(lists[i], NULL, &list) != ST_OK);
        CHECK(strstr(ERR->message, "list:1: ") != NULL || strstr(ERR->message, "line 1 ") != NULL);
    }
    check_stops("acmee\nbeta\n", NULL, ST_NOT_FOUND, "list:1: there is no tenant \"acmee\"");
    check_stops("tenant\nAcme\nbeta\n", NULL, ST_NOT_FOUND, "list:2: there is no tenant \"Acme\"");
    check_stops("tenant\nname\nbeta\n", NULL, ST_NOT_FOUND, "list:2: there is no tenant \"name\"");
    check_stops("acme\n\ntenant\n", NULL, ST_NOT_FOUND, "list:3: there is no tenant \"tenant\"");
}

static void tenants_may_be_named_like_headers(void)
{
    existing = USUAL "tenant|name|";
    check_reads("tenant\nacme\n", NULL, "1:tenant|2:acme|");
    check_reads("tenant\nacme\n", "tenant", "2:acme|");
    check_reads("tenant_id\nname\ntenant\n", NULL, "2:name|3:tenant|");
    check_reads("tenant_id,name\nacme,Acme Corp\n", NULL, "2:acme|");

    check_stops("name,eu\nacme,us\n", NULL, ST_USAGE, "list:1: \"name\" could be a header");
    check_reads("name,eu\nacme,us\n", "name", "2:acme|");
    check_reads("name,eu\nacme,us\n", "1", "1:name|2:acme|");
    existing = USUAL;
}

static void stops_at_a_doubt(void)
{
    check_stops("acme,beta,007\n", NULL, ST_USAGE, "list:1: columns 1 and 2 both hold tenants");
    check_stops("acme,betx\n", NULL, ST_USAGE, "list:1: the only line has 2 columns");
    check_stops("beta\nacme, Inx\n", NULL, ST_USAGE, "list:2: this row has 2 columns");
    check_stops("tenant,x\nacme,1\nbeta,y,2\n", NULL, ST_USAGE, "list:3: this row has 3 columns");

    check_stops("id,name\n007,acme\n", NULL, ST_USAGE, "list:2: columns 1 and 2 both");
    check_reads("id,name\n007,acme\n", "ID", "2:007|");
    check_reads("id,name\n007,acme\n", "2", "2:acme|");

    existing = USUAL "Gamma|acme |";
    check_stops("Gamma, Inc\n", NULL, ST_USAGE, "list:1: \",\" could be part of a tenant's name");
    check_stops("Gamma, Inc\nbeta, Ltd\n", NULL, ST_USAGE, "could be part of a tenant's name");
    check_reads("\"Gamma, Inc\"\n", NULL, "1:Gamma, Inc|");
    check_reads("sep=,\nGamma, Inc\nbeta, Ltd\n", NULL, "2:Gamma|3:beta|");
    check_stops("beta\nacme \n", NULL, ST_USAGE, "list:2: the blanks in \"acme \"");
    check_reads("\"acme \"\n", NULL, "1:acme |");
    existing = USUAL;
}

static void names_what_is_wrong(void)
{
    check_stops("", NULL, ST_USAGE, "list names no tenant");
    check_stops("tenant,plan\n,\n", NULL, ST_USAGE, "list names no tenant");
    check_stops("tenant,plan\nacme,a\n,b\n", NULL, ST_USAGE, "list:3: column 1, which holds");
    check_stops("acme\n../beta\n", NULL, ST_USAGE, "list:2: the tenant name \"../beta\" cannot");
    check_stops("a\tb\nc\td\n", NULL, ST_NOT_FOUND, "no column holds a known tenant");
    check_stops("tenant\nacme\n", "owner", ST_USAGE, "has no column \"owner\"");
    check_stops("tenant\nacme\n", "2", ST_USAGE, "has no column \"2\"");
    check_stops("beta\nKunde\nacme\n", "Kunde", ST_USAGE, "has no column \"Kunde\"");
}

static void reads_standard_input(void)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0 && dup2(ends[0], STDIN_FILENO) >= 0);
    REQUIRE_OK(file_write_fully(ends[1], span_of_text("acme\nbetx\n"), ERR));
    close(ends[1]);
    SCOPED(tenant_list) list = {0};
    CHECK_FAILS(tenant_list_load("-", NULL, (tenant_lookup){filter, NULL}, &list, ERR),
                ST_NOT_FOUND, "standard input:2: there is no tenant \"betx\"");
}

static void reads_a_million_with_few_lookups(void)
{
    SCOPED(buf) text = {0};
    for (int i = 1; i < TENANT_LIST_MAX; i++) {
        buf_format(&text, "t-%d\n", i);
    }
    buf_append_text(&text, "acme\n");
    lookups = 0;
    SCOPED(tenant_list) list = {0};
    REQUIRE_OK(load(buf_text(&text), NULL, &list));
    REQUIRE(list.tenants.count == TENANT_LIST_MAX);
    CHECK_NUMBER(list.lines[TENANT_LIST_MAX - 1], TENANT_LIST_MAX);
    CHECK(lookups <= 25);

    buf_append_text(&text, "beta\n");
    check_stops(buf_text(&text), NULL, ST_USAGE, "more than the limit of 1,000,000 tenants");
}

/* Whatever the text, the answer is a refusal, or known tenants at lines that exist. */
static void survives_random_lists(void)
{
    static const char *const PIECES[] = {
        "acme", "beta", "tenant", "x", ",", ",", ";", "\t", "\"", " ", "\n", "\n", "sep=", "=",
    };
    static const char *const COLUMNS[] = {NULL, NULL, "x", "2"};

    size_t accepted = 0;
    for (uint64_t seed = 0; seed < 1000; seed++) {
        SCOPED(buf) picks = {0};
        SCOPED(buf) text = {0};
        test_bytes(seed, 1 + seed % 12, &picks);
        unsigned lines = 1;
        for (size_t i = 0; i < picks.size; i++) {
            const char *piece = PIECES[picks.data[i] % COUNT_OF(PIECES)];
            buf_append_text(&text, piece);
            lines += piece[0] == '\n';
        }
        SCOPED(tenant_list) list = {0};
        accepted += load(buf_text(&text), COLUMNS[seed / 12 % 4], &list) == ST_OK;
        for (size_t i = 0; i < list.tenants.count; i++) {
            CHECK(text_equal(list.tenants.at[i], "acme") || text_equal(list.tenants.at[i], "beta"));
            CHECK(list.lines[i] >= 1 && list.lines[i] <= lines);
        }
    }
    CHECK(accepted > 0);
}

TESTS(TEST(reads_one_name_a_line), TEST(reads_tables), TEST(skips_titles_and_headers),
      TEST(never_drops_a_misspelt_tenant), TEST(tenants_may_be_named_like_headers),
      TEST(stops_at_a_doubt), TEST(names_what_is_wrong), TEST(reads_standard_input),
      TEST(reads_a_million_with_few_lookups), TEST(survives_random_lists))
