/* How a table source reads and writes values, and what it makes of constraints and triggers. */
#include <string.h>

#include "tests/storage/table_fixture.h"

#define TEXT_TABLE \
    "CREATE TABLE secrets (tenant text DEFAULT 'acme', id text PRIMARY KEY, value text);"
#define HEX_TOKEN "0123456789abcdef0123456789abcdef"

static void check_reads_as(const site *at, const char *name, plan_action action, const char *wanted)
{
    SCOPED(item_list) items = {0};
    SCOPED(buf) contents = {0};
    test_guest guest = {.action = action, .contents = &contents};
    CHECK_OK(source_find(at->store, "acme", name, &items, ERR));
    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_TEXT(buf_text(&contents), wanted);
}

static void text_is_base64_or_else_itself(void)
{
    SCOPED(site) at = TABLE_SITE(
        TEXT_TABLE
        "INSERT INTO secrets (id, value) VALUES ('wrapped', E'aGVs\\r\\nbG8= \\n'),"
        "('url', 'fn5-Pz8_eA'), ('prose', 'héllo, world'), ('blank', E'\\n'), ('null', NULL)",
        NULL);
    check_reads_as(&at, "wrapped", PLAN_READ, "hello");
    check_reads_as(&at, "url", PLAN_READ, "~~~??\?x");
    check_reads_as(&at, "prose", PLAN_READ, "héllo, world");
    check_reads_as(&at, "blank", PLAN_READ, "\n");
    check_reads_as(&at, "null", PLAN_READ, "");
}

static void plaintext_that_reads_as_base64_is_taken_as_it_is(void)
{
    SCOPED(site) at = TABLE_SITE(TEXT_TABLE "INSERT INTO secrets (id, value) VALUES"
                                            "('short', 'password'), ('token', '" HEX_TOKEN "'),"
                                            "('known', encode('new(x)', 'base64')),"
                                            "('coded', 'aGVsbG8=')",
                                 "plaintext", "allow");
    for (plan_action action = PLAN_READ; action <= PLAN_REPLACE; action++) {
        check_reads_as(&at, "short", action, "password");
        check_reads_as(&at, "token", action, HEX_TOKEN);
        check_reads_as(&at, "known", action, "new(x)");
    }
    check_reads_as(&at, "coded", PLAN_READ, "aGVsbG8=");
    REQUIRE_OK(site_reopen(&at, "encoding", "base64"));
    check_reads_as(&at, "coded", PLAN_REPLACE, "hello");
}

static void ciphertext_that_is_no_longer_base64_is_not_plaintext(void)
{
    SCOPED(site) at =
        TABLE_SITE(TEXT_TABLE "INSERT INTO secrets (id, value) VALUES"
                              "('garbled', encode('new(" HEX_TOKEN ")', 'base64') || '!')",
                   "plaintext", "allow");
    for (plan_action action = PLAN_LEAVE; action <= PLAN_DELETE; action++) {
        SCOPED(item_list) items = {0};
        SCOPED(buf) heads = {0};
        test_guest guest = {.action = action, .heads = &heads};
        REQUIRE_OK(site_sweep(&at, "acme", &items, &guest));
        REQUIRE(items.count == 1);
        CHECK_TEXT(buf_text(&heads), "new(0123456789abcdef0");
        CHECK_NUMBER(items.at[0].outcome == ITEM_FAILED,
                     action == PLAN_READ || action == PLAN_REPLACE);
    }
}

static void key_ids_keep_in_step(void)
{
    SCOPED(site) at =
        TABLE_SITE("CREATE TABLE secrets (tenant text, id int PRIMARY KEY, a bytea, b text NOT "
                   "NULL DEFAULT '', c bytea,"
                   "    a_key uuid, b_key varchar(32) NOT NULL DEFAULT 'none', c_key bytea, kept "
                   "text DEFAULT 'kept')",
                   "value_columns", "a, b, c", "key_id_columns", "a_key, b_key, c_key");
    CHECK_OK(site_write(&at, "acme", "1/a", span_of_text("x")));
    CHECK_NUMBER(table_number(&at, "SELECT count(*) FROM secrets WHERE a_key = '" TEST_KEY_ID
                                   "' AND b_key = 'none' AND c_key IS NULL"),
                 1);

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    table_run(&at, "UPDATE secrets SET a_key = NULL");
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 3);
    CHECK_NUMBER(
        table_number(&at, "SELECT count(*) FROM secrets WHERE (a_key, b_key, encode(c_key, 'hex')) "
                          "= ('" TEST_KEY_ID "', '" TEST_KEY_ID "', '" TEST_KEY_ID "')"),
        1);

    item_list_clear(&items);
    guest.action = PLAN_DELETE;
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_DELETED), 3);
    CHECK_NUMBER(table_number(&at, "SELECT count(*) FROM secrets WHERE num_nulls(a, c, a_key, "
                                   "c_key) = 4 AND b = '' AND kept = 'kept'"),
                 1);
}

static void put_updates_a_row_that_it_could_not_insert(void)
{
    SCOPED(site) at = TABLE_SITE(
        "CREATE TABLE secrets (tenant text, id text PRIMARY KEY, value bytea, owner text NOT NULL);"
        "INSERT INTO secrets VALUES ('acme', 'there', 'old', 'me')",
        NULL);
    CHECK_OK(site_write(&at, "acme", "there", span_of_text("new")));
    CHECK_FAILS(site_write(&at, "acme", "absent", span_of_text("x")), ST_FAILED, "\"owner\"");
    CHECK(strstr(ERR->message, "absent") != NULL);

    table_run(&at, "ALTER TABLE secrets ALTER owner SET DEFAULT 'me'");
    CHECK_FAILS(site_write(&at, "beta", "there", span_of_text("x")), ST_FAILED, "duplicate key");
    CHECK(site_holds_text(&at, "acme", "there", "new"));
}

/* The script objects, in its own way, to a change of item-0002. */
static void check_objection(const char *script, const char *problem)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    site_fill(&at, "acme", 5);
    table_run(&at, script);

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    REQUIRE_OK(site_sweep(&at, "acme", &items, &guest));
    const char *got = items_named(&items, "item-0002")->problem;
    check_that(got != NULL && strstr(got, problem) != NULL && strstr(got, "item-0002") == NULL,
               script, __FILE__, __LINE__);
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 4);
    CHECK(site_holds_replaced(&at, "acme", "item-0004", span_of_text("item-0004")));
    CHECK(site_write(&at, "acme", "item-0002", span_of_text("written")) != ST_OK);
    CHECK(site_holds_text(&at, "acme", "item-0002", "item-0002"));
}

#define TRIGGER(kind, timing, deferral, body)                                            \
    "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN " body "; END $$;" \
    "CREATE " kind " TRIGGER t " timing " UPDATE ON secrets " deferral " FOR EACH ROW"   \
    "    WHEN (NEW.id = 'item-0002' AND NEW.value <> 'meddled') EXECUTE FUNCTION f()"

#define MEDDLE "UPDATE secrets SET value = 'meddled' WHERE id = NEW.id; RETURN NULL"

static void objection_fails_one_row(void)
{
    check_objection("ALTER TABLE secrets ADD CHECK (id <> 'item-0002' OR length(value) = 9)",
                    "check constraint");
    check_objection(TRIGGER("", "BEFORE", "", "RAISE '%', encode(OLD.value, 'escape')"), "P0001");
    check_objection(TRIGGER("", "BEFORE", "", "RETURN NULL"), "discards");
    check_objection(TRIGGER("", "BEFORE", "", "RETURN OLD"), "alters");
    check_objection(TRIGGER("", "BEFORE", "", "NEW.id = 'moved'; RETURN NEW"), "alters");
    check_objection(TRIGGER("", "AFTER", "", MEDDLE), "alters");
    check_objection(TRIGGER("CONSTRAINT", "AFTER", "INITIALLY DEFERRED", MEDDLE), "alters");
}

static void rule_that_swallows_updates_is_noticed(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    site_fill(&at, "acme", 1);
    table_run(&at, "CREATE RULE r AS ON UPDATE TO secrets DO INSTEAD NOTHING");
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_FAILS(site_sweep(&at, "acme", &items, &guest), ST_FAILED, "secrets");
    CHECK_NUMBER(items_with(&items, ITEM_PENDING), 1);
}

static void short_column_is_never_cut(void)
{
    SCOPED(site) at = TABLE_SITE(
        "CREATE TABLE secrets (tenant text, id varchar(4) PRIMARY KEY, value varchar(8));"
        "INSERT INTO secrets VALUES ('acme', 'fits', 'eA=='), ('acme', 'not', 'eHh4')",
        NULL);
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_named(&items, "fits")->outcome, ITEM_REPLACED);
    CHECK_NUMBER(items_named(&items, "not")->outcome, ITEM_FAILED);
    CHECK_FAILS(site_write(&at, "acme", "fits2", span_of_text("x")), ST_USAGE, "too long");
}

static void value_past_the_limit_shows_only_its_head(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    table_run(&at, "INSERT INTO secrets VALUES ('acme', 'huge', repeat('x', 33554433)::bytea)");
    for (plan_action action = PLAN_LEAVE; action <= PLAN_DELETE; action++) {
        SCOPED(item_list) items = {0};
        test_guest guest = {.action = action};
        CHECK_OK(site_sweep(&at, "acme", &items, &guest));
        REQUIRE(items.count == 1 && items.at[0].size == 33554433);
        CHECK_NUMBER(items.at[0].outcome == ITEM_FAILED,
                     action == PLAN_READ || action == PLAN_REPLACE);
    }
    SCOPED(buf) huge = {0};
    test_bytes(1, 33554433, &huge);
    CHECK_FAILS(site_write(&at, "acme", "huge", buf_span(&huge)), ST_USAGE, "limit");
}

static void many_rows_and_growing_values_take_several_batches(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    table_run(&at, "INSERT INTO secrets SELECT 'acme', n, 'x' FROM generate_series(1, 9000) n");
    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list_range(&at, (source_range){"acme", .limit = 5000}, &items));
    table_run(&at, "UPDATE secrets SET value = repeat('y', 500000)::bytea WHERE id LIKE '111_'");

    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 9000);
    CHECK_NUMBER(table_number(&at, "SELECT sum(length(value)) FROM secrets"),
                 8990 * 6 + 10 * 500005);
}

TESTS(TEST(text_is_base64_or_else_itself), TEST(plaintext_that_reads_as_base64_is_taken_as_it_is),
      TEST(ciphertext_that_is_no_longer_base64_is_not_plaintext), TEST(key_ids_keep_in_step),
      TEST(put_updates_a_row_that_it_could_not_insert), TEST(objection_fails_one_row),
      TEST(rule_that_swallows_updates_is_noticed), TEST(short_column_is_never_cut),
      TEST(value_past_the_limit_shows_only_its_head),
      TEST(many_rows_and_growing_values_take_several_batches))
