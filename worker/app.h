/* A config brought to life: its roots, sources and databases, and the workspace that jobs use. */
#pragma once

#include "jobs/erasure/archive.h"
#include "jobs/schedule/schedule.h"
#include "jobs/workspace.h"
#include "kms/key_store.h"
#include "worker/config.h"
#include "worker/embedded.h"
#include "worker/kafka/config.h"

typedef struct {
    config *conf;
    root_set *roots;
    key_store *store;    /* NULL for the native profile */
    embedded *server;    /* NULL unless a database is the embedded one */
    pg *key_database;    /* the ledger's own pool, if they are one database */
    kafka_config *kafka; /* NULL without [kafka] */
    archive *receipts;   /* NULL for none */
    keyring *bare_ring;  /* the workspace's, without its guard: for looking without any effect */
    schedule_list schedules;
    char *config_path;
    bool is_connected;
    workspace space;
} app;

/* Reads and checks the whole config. Connects to nothing. */
status app_load(const char *config_path, app **out, error *err);
void app_free(app *self);
DEFINE_AUTO(app, app_free)

/* What may be done to databases that are not as this program needs them. Each allows the last. */
typedef enum {
    MAY_SET_UP,  /* set empty ones up, and upgrade the embedded one */
    MAY_UPGRADE, /* upgrade any */
    MAY_PAIR,    /* take a new ledger for a key database that is in use */
} connect_leeway;

/* Checks that both databases have this program's schemas and belong together. */
status app_connect(app *self, connect_leeway leeway, error *err);

/* Chains the audit events that a command has caused. If that fails, they wait for the next. */
void app_finish(const app *self);
