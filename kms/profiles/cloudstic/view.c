#include "kms/profiles/cloudstic/view.h"

#include "kms/key_store.h"
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/mend.h"
#include "kms/profiles/cloudstic/rekey.h"
#include "storage/driver.h"

enum {
    PAGE_ITEMS = 4096
};

typedef struct {
    const cs_site *site;
    size_t place;
    source *files;
    cs_shelf shelf;
} view;

static void view_close(void *self)
{
    view *shown = self;
    cs_shelf_empty(&shown->shelf);
    free(shown);
}

static status view_marker(void *self, bool create, buf *marker, error *err)
{
    return source_marker(((view *)self)->files, create, marker, err);
}

static status view_check_replace(void *self, bool offline, error *err)
{
    /* The profile lets no job replace anything without --offline. */
    (void)offline;
    return source_check_replace(((view *)self)->files, true, err);
}

static status view_check_listing(void *self, error *err)
{
    return source_check_listing(((view *)self)->files, err);
}

/* Every find and write is checked here first. */
static status view_check_name(const void *self, const char *tenant, const char *name, error *err)
{
    (void)self;
    (void)tenant;
    (void)name;
    return FAIL_HINT(err, ST_USAGE, "use `cloudstic backup`, `restore` or `cat`",
                     "its objects cannot be read or written one by one");
}

static status view_list(void *self, const source_range *range, item_list *items, bool *more,
                        error *err)
{
    view *shown = self;
    return cs_list(shown->site, shown->place, &shown->shelf, range, items, more, err);
}

static status view_visit(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    const view *shown = self;
    return cs_visit(shown->site, shown->place, items, count, guest, err);
}

static status view_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    return source_open_write(((view *)self)->files, tenant, oldest, err);
}

static status release_lock(const cs_tenant *tenant, size_t place, error *err)
{
    bool is_locked = false;
    PASS(cs_lock_exists(&tenant->spots[place], &is_locked, err));
    if (!is_locked) {
        return ST_OK;
    }
    AUTO(cs_sealer) sealer = NULL;
    PASS(cs_tenant_sealer(tenant, place, &sealer, err));
    return cs_lock_release(&tenant->spots[place], sealer, err);
}

static status end_rewrite(cs_tenant *tenant, size_t place, const source_ending *ending, error *err)
{
    const cs_repo *other = &tenant->repos[1 - place];
    const bool has_copy = cs_repo_follows(other, &tenant->repos[place]) &&
                          cs_tenant_key(tenant, other->key.text) != NULL;
    status result = ST_OK;
    if (ending->kind == ENDING_ENCRYPTION) {
        result = cs_mend_finish(tenant, place, err);
    } else if (has_copy && other->stage <= STAGE_COPIED) {
        result = cs_rekey_finish(tenant, place, ending, err);
    }
    if (result == ST_OK) {
        return release_lock(tenant, place, err);
    }
    /* The operator will need Cloudstic to mend the repository. */
    if (result == ST_CORRUPT || result == ST_REFUSED) {
        error ignored = {0};
        (void)release_lock(tenant, place, &ignored);
    }
    return result;
}

static status end_switch(cs_tenant *tenant, size_t place, const source_ending *ending, error *err)
{
    if (tenant->repos[place].stage == STAGE_ORIGINAL) {
        return FAIL_HINT(err, ST_REFUSED, "`keyturn rotate dek` makes one",
                         "%s has no new repository to switch to", tenant->name);
    }
    return cs_rekey_switch(tenant, place, ending, err);
}

static status view_finish(void *self, const source_ending *ending, error *err)
{
    view *shown = self;
    SCOPED(cs_tenant) tenant = {0};
    cs_shelf_empty(&shown->shelf);
    PASS(cs_tenant_load(shown->site, ending->tenant, &tenant, err));
    cs_tenant_heed(&tenant, ending->proceed, ending->self);

    const bool is_current =
        tenant.key_count > 0 &&
        cs_tenant_place_of(&tenant, &tenant.keys[tenant.key_count - 1]) == shown->place;
    if (ending->kind == ENDING_SWITCH) {
        return is_current ? end_switch(&tenant, shown->place, ending, err) : ST_OK;
    }
    if (!ending->is_dry) {
        return end_rewrite(&tenant, shown->place, ending, err);
    }
    size_t place = 0;
    if (ending->kind == ENDING_ROTATION && is_current) {
        PASS(cs_rekey_check(&tenant, true, &place, err));
        return cs_rekey_report(&tenant, place, ending, err);
    }
    return ST_OK;
}

static const source_driver VIEW_DRIVER = {
    .type = "cloudstic",
    .close = view_close,
    .marker = view_marker,
    .check_replace = view_check_replace,
    .check_listing = view_check_listing,
    .check_name = view_check_name,
    .list = view_list,
    .visit = view_visit,
    .open_write = view_open_write,
    .finish = view_finish,
};

source *cs_view_new(const cs_site *site, size_t place)
{
    view *shown = memory_new(1, sizeof *shown);
    *shown = (view){.site = site, .place = place, .files = site->places[place]->areas[AREA_ALL]};
    cs_shelf_init(&shown->shelf);

    const source_info info = {
        .name = source_describe(shown->files)->name,
        .location = source_describe(shown->files)->location,
        .key_name = ONLY_KEY_NAME,
        .allows_plaintext = site->allows_plaintext,
        .noun = "object",
        .page_items = PAGE_ITEMS,
    };
    return source_of(&VIEW_DRIVER, shown, &info);
}
