#include "worker/app.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "jobs/audit.h"
#include "jobs/erasure/journal.h"
#include "jobs/events.h"
#include "jobs/lease.h"
#include "jobs/ledger.h"
#include "kms/adopted/keyring.h"
#include "kms/guard.h"
#include "kms/native/keyring.h"
#include "worker/app.sql.h"
#include "worker/app_profile.h"
#include "worker/serve/policy.h"

#define SHORTEST_IDLE_TIMEOUT_US (5 * SECOND_US)

static status open_sections(app *self, error *err)
{
    self->roots = root_set_new();
    for (size_t i = 0; i < self->conf->section_count; i++) {
        const settings *section = self->conf->sections[i];
        if (strcmp(section->kind, "root") == 0) {
            PASS(root_set_add(self->roots, section, err));
        } else if (strcmp(section->kind, "kafka") == 0) {
            PASS(kafka_config_read(section, &self->kafka, err));
        }
    }
    return policy_check(self->conf, err);
}

static status revive_embedded(void *server, error *err)
{
    return embedded_start(server, err);
}

static status open_database(app *self, const char *title, const char *conninfo, pg **pool,
                            error *err)
{
    /* The server ends the transaction of a frozen worker, which would otherwise hold its locks. */
    const int64_t timeout_us =
        MIN_OF(MAX_OF(self->conf->lease_us, SHORTEST_IDLE_TIMEOUT_US), DAY_US);
    AUTO(char) setup = string_format("%s SET idle_in_transaction_session_timeout = %" PRId64,
                                     SQL_SESSION_SETUP, timeout_us / MILLISECOND_US);
    pg_options options = {.title = title, .conninfo = conninfo, .setup = setup};
    if (conninfo == NULL) {
        PASS(embedded_open(self->conf->folder, &self->server, err));
        options.conninfo = embedded_conninfo(self->server);
        options.revive = revive_embedded;
        options.self = self->server;
    }
    return pg_open(&options, pool, err);
}

static status open_databases(app *self, error *err)
{
    const config *conf = self->conf;
    if (text_equal(conf->database, conf->key_database)) {
        PASS(open_database(self, "the database", conf->database, &self->space.ledger, err));
        self->key_database = self->space.ledger;
        return ST_OK;
    }
    PASS(open_database(self, "the ledger's database", conf->database, &self->space.ledger, err));
    return open_database(self, "the key database", conf->key_database, &self->key_database, err);
}

status app_load(const char *config_path, app **out, error *err)
{
    AUTO(app) self = memory_new(1, sizeof *self);
    PASS(config_load(config_path, &self->conf, err));
    PASS(open_sections(self, err));
    PASS(app_open_profile(self, err));
    PASS(archive_open(config_section(self->conf, "keyturn", ""),
                      config_section(self->conf, "receipts", ""), &self->receipts, err));
    PASS(worker_id_make(&self->space.worker_id, err));
    PASS(open_databases(self, err));
    PASS(app_open_keyring(self, err));

    const config *conf = self->conf;
    AUTO(char) here = getcwd(NULL, 0);
    self->config_path = path_join(here != NULL ? here : ".", conf->path);

    workspace *space = &self->space;
    PASS(schedule_list_read(conf->sections, conf->section_count, self->bare_ring, &self->schedules,
                            err));
    space->book = journal_new(space, self->receipts);
    space->bare_ring = self->bare_ring;
    space->ring = keyring_guard(self->bare_ring, journal_check, space->book);
    space->roots = self->roots;
    space->key_cache_us = conf->key_cache_us;
    space->retire_after_us = conf->retire_after_us;
    space->shred_after_us = conf->shred_after_us;
    space->lease_us = conf->lease_us;
    space->after_new_key = conf->after_new_key;
    space->config_path = self->config_path;
    *out = TAKE(self);
    return ST_OK;
}

void app_free(app *self)
{
    workspace *space = &self->space;
    if (space->ring != NULL) {
        keyring_free(space->ring);
        journal_free(space->book);
    } else if (self->bare_ring != NULL) {
        keyring_free(self->bare_ring);
    }
    if (self->receipts != NULL) {
        archive_free(self->receipts);
    }
    if (self->key_database != NULL && self->key_database != space->ledger) {
        pg_free(self->key_database);
    }
    if (space->ledger != NULL) {
        pg_free(space->ledger);
    }
    if (self->server != NULL) {
        embedded_free(self->server);
    }
    for (size_t i = 0; i < space->source_count; i++) {
        source_free(space->sources[i]);
    }
    if (space->built_in != NULL) {
        source_free(space->built_in);
    }
    if (self->store != NULL) {
        key_store_free(self->store);
    }
    if (self->roots != NULL) {
        root_set_free(self->roots);
    }
    if (self->kafka != NULL) {
        kafka_config_free(self->kafka);
    }
    if (self->conf != NULL) {
        config_free(self->conf);
    }
    schedule_list_clear(&self->schedules);
    free(space->sources);
    free(self->config_path);
    free(self);
}

static status bring_up_to_date(pg *db, const schema *plan, size_t version, bool may_upgrade,
                               error *err)
{
    if (version == plan->count) {
        return ST_OK;
    }
    if (version > 0 && !may_upgrade) {
        return FAIL_HINT(err, ST_USAGE, "back the database up, then run `keyturn db migrate`",
                         "the schema %s is at version %zu, and this keyturn needs %zu", plan->name,
                         version, plan->count);
    }
    return schema_migrate(db, plan, err);
}

static status pair(const app *self, bool may_replace, error *err)
{
    SCOPED(buf) id = {0};
    bool in_use = false;
    bool paired = false;
    PASS(native_keyring_identify(self->key_database, &id, &in_use, err));
    PASS(ledger_check_keyring(self->space.ledger, buf_text(&id), &paired, err));
    if (paired) {
        return ST_OK;
    }
    if (in_use && !may_replace) {
        return FAIL_HINT(err, ST_REFUSED,
                         "correct `database`; or, if the old ledger is lost, list every source in "
                         "the config and run `keyturn db migrate`",
                         "the ledger is new, but the key database is not: the record of which "
                         "sources hold items would be lost");
    }
    return ledger_pair_keyring(self->space.ledger, buf_text(&id), err);
}

/* Making the signing key ties the root's name to its bytes, so they must be the right ones. */
static status prepare_custody(const app *self, error *err)
{
    public_key key;
    bool is_marked = false;
    if (self->store != NULL &&
        custody_public_key(self->space.keeper, &key, &is_marked, err) == ST_NOT_FOUND) {
        PASS(adopted_keyring_examine(self->bare_ring, self->conf->root, err));
    }
    return custody_prepare(self->space.keeper, err);
}

status app_connect(app *self, connect_leeway leeway, error *err)
{
    const bool may_upgrade = leeway >= MAY_UPGRADE;
    pg *ledger = self->space.ledger;
    size_t version = 0;
    PASS(schema_version(ledger, &LEDGER_SCHEMA, &version, err));
    PASS(bring_up_to_date(ledger, &LEDGER_SCHEMA, version,
                          may_upgrade || self->conf->database == NULL, err));

    /* An empty key database beside a used ledger is a wrong address, and must not be set up. */
    bool paired = false;
    const status unpaired = ledger_check_keyring(ledger, "", &paired, err);
    if (unpaired != ST_OK && unpaired != ST_REFUSED) {
        return unpaired;
    }
    PASS(schema_version(self->key_database, &KEY_SCHEMA, &version, err));
    if (version == 0) {
        PASS(unpaired);
    }
    PASS(bring_up_to_date(self->key_database, &KEY_SCHEMA, version,
                          may_upgrade || self->conf->key_database == NULL, err));
    PASS(pair(self, leeway == MAY_PAIR, err));
    PASS(native_keyring_claim(self->key_database, self->conf->profile, err));
    PASS(prepare_custody(self, err));
    self->is_connected = true;
    return self->kafka != NULL && self->kafka->events != NULL ? events_enable(ledger, err) : ST_OK;
}

void app_finish(const app *self)
{
    error ignored = {0};
    if (self->is_connected) {
        (void)audit_seal(&self->space, NULL, &ignored);
    }
}
