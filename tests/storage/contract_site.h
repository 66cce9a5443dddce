/* One source under test, with the application's side of it. Drivers' own tests can use it too. */
#pragma once

#include "base/text.h"
#include "tests/storage/contract.h"
#include "tests/storage/contract_guest.h"

typedef struct {
    const contract_fixture *fixture;
    void *app;
    settings *section;
    source *store;
} site;

/* SCOPED(site) at = site_open(fixture); The program ends if the source cannot be opened. */
site site_open(const contract_fixture *fixture);
void site_clear(site *at);

/* Adds a setting, or changes one. */
void site_set(settings *section, const char *key, const char *value);

/* Opens the source again with a setting changed. */
status site_reopen(site *at, const char *key, const char *value);

/* item-0000 and so on. */
label site_name(size_t number);

void site_put(const site *at, const char *tenant, const char *name, const char *text);

/* Puts count numbered items, each of which holds its own name. */
void site_fill(const site *at, const char *tenant, size_t count);

/* Whether the application reads that, or what a guest makes of that, or nothing. */
bool site_holds(const site *at, const char *tenant, const char *name, span content);
bool site_holds_text(const site *at, const char *tenant, const char *name, const char *text);
bool site_holds_replaced(const site *at, const char *tenant, const char *name, span old);
bool site_lacks(const site *at, const char *tenant, const char *name);

/* Appends a whole range, page by page. */
status site_list_range(const site *at, source_range range, item_list *items);
status site_list(const site *at, const char *tenant, item_list *items);

status site_visit(const site *at, item_list *items, test_guest *guest);

/* Lists all of a tenant's items and visits them. */
status site_sweep(const site *at, const char *tenant, item_list *items, test_guest *guest);

/* source_write, for one item. */
status site_write(const site *at, const char *tenant, const char *name, span content);

/* The item of that name. After a failed check, a blank one. */
NEVER_NULL item *items_named(const item_list *items, const char *name);
size_t items_with(const item_list *items, item_outcome outcome);

/* Content for source_write, given out in uneven pieces. */
typedef struct {
    span rest;
    status ending; /* returned in place of the last piece, unless ST_OK */
    bool ended;
} test_content;

reader test_content_reader(test_content *content);
