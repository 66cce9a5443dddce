/* The keyring's contract, on the native keyring and a real database. */
#include <pthread.h>

#include "base/clock.h"
#include "base/file.h"
#include "kms/catalog.h"
#include "kms/key_file.h"
#include "kms/key_set.h"
#include "kms/native/format.h"
#include "kms/native/keyring.h"
#include "tests/support/check.h"
#include "tests/support/database.h"

typedef struct {
    pg *db;
    settings *section;
    root_set *roots;
    keyring *ring;
    names tenants; /* acme and globex, each with a key "default" */
} fixture;

static void fixture_clear(fixture *f)
{
    keyring_free(f->ring);
    root_set_free(f->roots);
    settings_free(f->section);
    pg_free(f->db);
    names_clear(&f->tenants);
}

static fixture fixture_new(void)
{
    AUTO(char) database = test_database_new();
    AUTO(char) conninfo = string_format("%s options=-csearch_path=keyturn_keys", database);
    AUTO(char) path = path_join(test_folder(), "root.key");
    fixture f = {test_database_open(conninfo),
                 settings_new("test.ini", 1, "root", "main"),
                 root_set_new(),
                 NULL,
                 {0}};
    CHECK_OK(key_file_create(path, ERR));
    CHECK_OK(settings_add(f.section, "type", "file", 2, ERR));
    CHECK_OK(settings_add(f.section, "path", path, 3, ERR));
    CHECK_OK(root_set_add(f.roots, f.section, ERR));
    CHECK_OK(schema_migrate(f.db, &KEY_SCHEMA, ERR));

    f.ring = native_keyring_new(f.db, f.roots, "main");
    names_add(&f.tenants, "acme");
    names_add(&f.tenants, "globex");
    CHECK_OK(f.ring->provide(f.ring, &f.tenants, "default", ERR));
    return f;
}

static status grant(const fixture *f, const key_id *id, int64_t keep_us, data_key **key)
{
    return f->ring->grant(f->ring, &(key_grant){"acme", id, "default", .keep_us = keep_us}, key,
                          ERR);
}

static status add(const fixture *f, key_level level, const char *request_id)
{
    return f->ring->add(f->ring, &(key_order){level, request_id, &f->tenants, NULL}, ERR);
}

static status moved(void *count, size_t more, error *err)
{
    (void)err;
    *(size_t *)count += more;
    return ST_OK;
}

static void failed(void *count, const char *tenant, const char *key, const char *problem)
{
    (void)count;
    (void)tenant;
    (void)key;
    CHECK_TEXT(problem, NULL);
}

static size_t rewrap(const fixture *f, key_level level)
{
    size_t count = 0;
    CHECK_OK(f->ring->rewrap(f->ring, level, &f->tenants,
                             &(rewrap_watcher){3, moved, failed, &count}, ERR));
    return count;
}

static int64_t now(const fixture *f)
{
    int64_t now_us = 0;
    CHECK_OK(f->ring->now(f->ring, &now_us, ERR));
    return now_us;
}

static key_state state_after_scan(const fixture *f, const data_key *key, int64_t started_us,
                                  int64_t retire_after_us)
{
    SCOPED(key_refs) unused = {0};
    SCOPED(key_list) found = {0};
    key_refs_add(&unused, key);
    CHECK_OK(f->ring->retire(f->ring, &(unused_proof){&unused, started_us, retire_after_us}, ERR));
    CHECK_OK(f->ring->keys(f->ring, &(key_query){&f->tenants, .id = &key->id}, &found, ERR));
    return CHECK(found.count == 1) ? found.at[0]->state : KEY_ACTIVE;
}

static void a_grant_that_the_purpose_forbids_leaves_no_trace(void)
{
    SCOPED(fixture) f = fixture_new();
    for (key_purpose purpose = PURPOSE_ENCRYPT; purpose <= PURPOSE_SECRET; purpose++) {
        const char *name = key_purpose_name(purpose);
        bool is_new = false;
        REQUIRE_OK(catalog_create(native_keyring_custody(f.ring), "acme", name, purpose, DAY_US,
                                  &is_new, ERR));

        for (int use = GRANT_ENCRYPT; use >= GRANT_DATA_KEY; use--) {
            const bool is_allowed =
                purpose == PURPOSE_ENCRYPT || (purpose == PURPOSE_SIGN && use == GRANT_DATA_KEY);
            const key_grant wanted = {"acme", .name = name, .use = (grant_use)use,
                                      .leaves_copies = true};
            AUTO(data_key) key = NULL;
            SCOPED(key_list) found = {0};
            CHECK_NUMBER(keyring_grant_active(f.ring, &wanted, &key, ERR),
                         is_allowed ? ST_OK : ST_REFUSED);
            REQUIRE_OK(f.ring->keys(f.ring, &(key_query){&f.tenants, .name = name}, &found, ERR));
            REQUIRE(found.count == 1);
            CHECK(found.at[0]->purpose == purpose && found.at[0]->max_age_us == DAY_US);
            CHECK((key != NULL) == is_allowed && (found.at[0]->cutoff_us != 0) == is_allowed);
            CHECK_NUMBER(found.at[0]->copies, is_allowed ? COPIES_OUTSIDE : COPIES_NONE);
        }
    }
}

static void state_rewritten(const fixture *f)
{
    AUTO(json_t) keys = json_array();
    const copies_statement statement = {&f->tenants, .reason = "moved"};
    CHECK_OK(catalog_state_rewritten(native_keyring_custody(f->ring), &statement, keys, ERR));
}

/* The scan is given as later than any use, so that only the mark can keep the key. */
static void no_proof_outweighs_outside_copies(void)
{
    SCOPED(fixture) f = fixture_new();
    AUTO(data_key) key = NULL;
    AUTO(data_key) again = NULL;
    const key_grant wanted = {"acme", .name = "default", .leaves_copies = true};
    REQUIRE_OK(f.ring->grant(f.ring, &wanted, &key, ERR));
    state_rewritten(&f);
    REQUIRE_OK(add(&f, LEVEL_DEK, "rotation"));
    CHECK_NUMBER(state_after_scan(&f, key, now(&f) + HOUR_US, 0), KEY_SUPERSEDED);

    state_rewritten(&f);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f) + HOUR_US, 0), KEY_RETIRED);
    const key_grant renewal = {"acme", &key->id, .is_renewal = true, .leaves_copies = true};
    REQUIRE_OK(f.ring->grant(f.ring, &renewal, &again, ERR));
    CHECK_NUMBER(again->copies, COPIES_OUTSIDE);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f) + 2 * HOUR_US, 0), KEY_SUPERSEDED);

    state_rewritten(&f);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f) + 3 * HOUR_US, 0), KEY_RETIRED);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f) + 4 * HOUR_US, 0), KEY_DESTROYED);
}

static void a_request_makes_one_version_at_each_level(void)
{
    SCOPED(fixture) f = fixture_new();
    for (int repeat = 0; repeat < 2; repeat++) {
        for (key_level level = LEVEL_INTERMEDIATE; level <= LEVEL_DEK; level++) {
            CHECK_OK(add(&f, level, "first"));
            CHECK_OK(add(&f, level, "second"));
        }
    }
    CHECK_NUMBER(test_query_number(f.db, "SELECT count(*) FROM intermediate_keys"), 3);
    CHECK_NUMBER(test_query_number(f.db, "SELECT count(*) FROM keks"), 6);
    CHECK_NUMBER(test_query_number(f.db, "SELECT count(*) FROM deks"), 6);
}

static void a_parent_stays_while_it_wraps_anything(void)
{
    SCOPED(fixture) f = fixture_new();
    CHECK_OK(add(&f, LEVEL_DEK, "dek"));
    CHECK_OK(add(&f, LEVEL_KEK, "kek"));
    CHECK_OK(f.ring->drop_parents(f.ring, LEVEL_KEK, &f.tenants, ERR));
    CHECK_NUMBER(test_query_number(f.db, "SELECT count(wrapped) FROM keks"), 4);
    CHECK_FAILS(pg_script(f.db,
                          "UPDATE keks SET state = 'destroyed', wrapped = NULL, "
                          "intermediate_version = NULL WHERE version = 1",
                          ERR),
                ST_FAILED, "foreign key");

    CHECK_NUMBER(rewrap(&f, LEVEL_DEK), 4);
    CHECK_NUMBER(rewrap(&f, LEVEL_DEK), 0);
    CHECK_OK(f.ring->drop_parents(f.ring, LEVEL_KEK, &f.tenants, ERR));
    CHECK_NUMBER(test_query_number(f.db, "SELECT count(wrapped) FROM keks"), 2);
}

static void a_wrapped_key_opens_nowhere_else(void)
{
    static const char *const MOVES[] = {
        "UPDATE deks SET wrapped = (SELECT wrapped FROM deks WHERE tenant = 'acme' AND version = "
        "1) WHERE tenant = 'acme' AND version = 2",
        "UPDATE keks SET wrapped = (SELECT wrapped FROM keks WHERE tenant = 'globex') WHERE tenant "
        "= 'acme'",
    };
    for (size_t i = 0; i < COUNT_OF(MOVES); i++) {
        SCOPED(fixture) f = fixture_new();
        AUTO(data_key) key = NULL;
        CHECK_OK(add(&f, LEVEL_DEK, "dek"));
        CHECK_OK(pg_script(f.db, MOVES[i], ERR));
        CHECK_FAILS(grant(&f, NULL, 0, &key), ST_CORRUPT, "damaged");
    }
}

static void a_scan_counts_only_after_the_cutoff_and_only_once(void)
{
    SCOPED(fixture) f = fixture_new();
    AUTO(data_key) key = NULL;
    REQUIRE_OK(grant(&f, NULL, 0, &key));
    const int64_t before_us = now(&f);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f), 0), KEY_ACTIVE);

    CHECK_OK(add(&f, LEVEL_DEK, "dek"));
    CHECK_NUMBER(state_after_scan(&f, key, before_us, 0), KEY_SUPERSEDED);

    const int64_t scan_us = now(&f);
    CHECK_NUMBER(state_after_scan(&f, key, scan_us, 0), KEY_RETIRED);
    CHECK_NUMBER(state_after_scan(&f, key, scan_us, 0), KEY_RETIRED);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f), HOUR_US), KEY_RETIRED);

    const int64_t overtaken_us = now(&f);
    CHECK_OK(f.ring->revive(f.ring, key, ERR));
    CHECK_NUMBER(state_after_scan(&f, key, overtaken_us, 0), KEY_SUPERSEDED);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f), 0), KEY_RETIRED);
    CHECK_NUMBER(state_after_scan(&f, key, now(&f), 0), KEY_DESTROYED);
}

static void a_cancellation_that_comes_first_wins(void)
{
    SCOPED(fixture) f = fixture_new();
    AUTO(data_key) key = NULL;
    const erasure_order order = {"request", "acme", NULL, "reason", "actor", 0, false};
    erasure result = {0};
    CHECK_OK(f.ring->erase(f.ring, &order, ERASURE_CANCELLED, &result, ERR));
    CHECK_OK(f.ring->erase(f.ring, &order, ERASURE_DESTROYED, &result, ERR));
    CHECK_NUMBER(result.state, ERASURE_CANCELLED);
    CHECK_OK(grant(&f, NULL, 0, &key));
}

static void a_key_set_finds_what_its_first_fetch_left_out(void)
{
    SCOPED(fixture) f = fixture_new();
    CHECK_OK(pg_script(f.db,
                       "INSERT INTO deks (tenant, id, name, version, state) "
                       "SELECT 'acme', uuid_send(gen_random_uuid()), 'old', n, 'destroyed' FROM "
                       "generate_series(1, 9000) n",
                       ERR));
    AUTO(key_set) set = NULL;
    const data_key *active = NULL;
    REQUIRE_OK(key_set_load(f.ring, &f.tenants, true, &set, ERR));
    REQUIRE_OK(key_set_active(set, "globex", "default", &active, ERR));
    REQUIRE(active != NULL && active->material != NULL);

    SCOPED(buf) head = {0};
    content found;
    buf_append_text(&head, "KTRN\x01");
    buf_append(&head, key_id_span(&active->id));
    item_view view = {.tenant = "globex", .head = buf_span(&head)};
    REQUIRE_OK(key_set_identify(set, &NATIVE_FORMAT, &view, false, &found, ERR));
    CHECK(found.kind == CONTENT_SEALED && found.key == active);
    view.tenant = "acme";
    REQUIRE_OK(key_set_identify(set, &NATIVE_FORMAT, &view, true, &found, ERR));
    CHECK_NUMBER(found.kind, CONTENT_UNREADABLE);
}

typedef struct {
    const fixture *f;
    key_level level;
} rotator;

static void *rotate_often(void *argument)
{
    const rotator *self = argument;
    keyring *ring = self->f->ring;
    for (int i = 0; i < 10; i++) {
        AUTO(char) request_id = string_format("request %d", i);
        CHECK_OK(add(self->f, self->level, request_id));
        if (self->level != LEVEL_DEK) {
            rewrap(self->f, self->level + 1);
            CHECK_OK(ring->drop_parents(ring, self->level, &self->f->tenants, ERR));
        }
    }
    return NULL;
}

static void a_key_opens_throughout_rotations_at_every_level(void)
{
    SCOPED(fixture) f = fixture_new();
    AUTO(data_key) first = NULL;
    REQUIRE_OK(grant(&f, NULL, 0, &first));

    pthread_t threads[6];
    rotator rotators[COUNT_OF(threads)];
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        rotators[i] = (rotator){&f, (key_level)(i / 2)};
        CHECK(pthread_create(&threads[i], NULL, rotate_often, &rotators[i]) == 0);
    }
    for (int i = 0; i < 100; i++) {
        AUTO(data_key) again = NULL;
        CHECK(CHECK_OK(grant(&f, &first->id, 0, &again)) &&
              span_equal(secret_span(again->material), secret_span(first->material)));
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
    }
    CHECK_NUMBER(test_query_number(f.db, "SELECT max(version) FROM deks"), 11);
    CHECK_NUMBER(test_query_number(f.db, "SELECT max(version) FROM keks"), 11);
    CHECK_NUMBER(test_query_number(f.db, "SELECT max(version) FROM intermediate_keys"), 11);
}

THREADED_TESTS(TEST(a_grant_that_the_purpose_forbids_leaves_no_trace),
               TEST(no_proof_outweighs_outside_copies),
               TEST(a_request_makes_one_version_at_each_level),
               TEST(a_parent_stays_while_it_wraps_anything), TEST(a_wrapped_key_opens_nowhere_else),
               TEST(a_scan_counts_only_after_the_cutoff_and_only_once),
               TEST(a_cancellation_that_comes_first_wins),
               TEST(a_key_set_finds_what_its_first_fetch_left_out),
               TEST(a_key_opens_throughout_rotations_at_every_level))
