#include "kms/profiles/cloudstic/listing.h"

#include <stdio.h>
#include <string.h>

enum {
    FILES_PER_REQUEST = 1000
};

/* What the items of one call point into. */
typedef struct {
    cs_spot spot;
    cs_repo repo;
    cs_index *index;
    bool has_index;
    item_list files;
} page;

typedef struct {
    const cs_site *site;
    const source_range *range;
    page *now;
    item_list *items;
} lister;

static void page_free(void *self)
{
    page *old = self;
    cs_index_auto_free(&old->index);
    item_list_clear(&old->files);
    free(old);
}

void cs_shelf_init(cs_shelf *shelf)
{
    *shelf = (cs_shelf){.lock = PTHREAD_MUTEX_INITIALIZER};
}

static void shelf_drop(cs_shelf *shelf, size_t place)
{
    free(TAKE(shelf->at[place].tenant));
    cs_index_auto_free(&shelf->at[place].index);
    shelf->at[place].index = NULL;
}

void cs_shelf_empty(cs_shelf *shelf)
{
    pthread_mutex_lock(&shelf->lock);
    for (size_t i = 0; i < CS_SHELF_SIZE; i++) {
        shelf_drop(shelf, i);
    }
    pthread_mutex_unlock(&shelf->lock);
}

static void shelf_take(cs_shelf *shelf, const source_range *range, page *now)
{
    pthread_mutex_lock(&shelf->lock);
    for (size_t i = 0; i < CS_SHELF_SIZE && now->index == NULL; i++) {
        if (shelf->at[i].scan == range->scan && text_equal(shelf->at[i].tenant, range->tenant)) {
            now->index = cs_index_hold(shelf->at[i].index);
            now->has_index = shelf->at[i].exists;
        }
    }
    pthread_mutex_unlock(&shelf->lock);
}

static void shelf_put(cs_shelf *shelf, const source_range *range, const page *now)
{
    pthread_mutex_lock(&shelf->lock);
    const size_t place = shelf->next++ % CS_SHELF_SIZE;
    shelf_drop(shelf, place);
    shelf->at[place].tenant = string_copy(range->tenant);
    shelf->at[place].scan = range->scan;
    shelf->at[place].index = cs_index_hold(now->index);
    shelf->at[place].exists = now->has_index;
    pthread_mutex_unlock(&shelf->lock);
}

/* An index that cannot be read is an obstacle, never an empty one. */
static status load_index(cs_shelf *shelf, const source_range *range, page *now, error *err)
{
    const bool may_keep = shelf != NULL && range->scan != 0;
    if (may_keep) {
        shelf_take(shelf, range, now);
    }
    if (now->index != NULL || now->repo.obstacle[0] != '\0') {
        return ST_OK;
    }
    SCOPED(buf) text = {0};
    const status result = cs_repo_read_index(&now->spot, &text, &now->index, err);
    now->has_index = text.data != NULL;
    if (result == ST_CORRUPT) {
        (void)snprintf(now->repo.obstacle, sizeof now->repo.obstacle, "cannot be read: %.100s",
                       err->message);
        return ST_OK;
    }
    if (result == ST_OK && may_keep) {
        shelf_put(shelf, range, now);
    }
    return result;
}

static item *add_bare(const lister *list, const item *file, const char *name, uint64_t size)
{
    return item_list_add(list->items, file->tenant, name, file->position, size);
}

static void add_held(const lister *list, const item *file, cs_holding holding,
                     const cs_entry *entries, size_t count)
{
    cs_detail *details = memory_new(count, sizeof *details);
    item_list_keep(list->items, details, free);
    for (size_t i = 0; i < count; i++) {
        const cs_entry *entry = entries != NULL ? &entries[i] : NULL;
        item *added = entry != NULL ? add_bare(list, file, entry->name, entry->length)
                                    : add_bare(list, file, file->name, file->size);
        details[i] = (cs_detail){holding, file, entry, &list->now->repo};
        added->detail = &details[i];
        added->note = file->note;
    }
}

static void add_aside(const lister *list, const item *file)
{
    if (list->range->versions) {
        add_held(list, file, HELD_ASIDE, NULL, 1);
    }
}

static void add_pack(const lister *list, const item *file)
{
    size_t count = 0;
    const cs_entry *entries = cs_index_of_pack(list->now->index, file->name, &count);
    if (count > 0 && file->note == NULL) {
        add_held(list, file, HELD_PACKED, entries, count);
    } else if (list->now->has_index || list->range->versions) {
        add_aside(list, file);
    } else {
        item_fail(add_bare(list, file, file->name, file->size),
                  "is a pack, and there is no " CS_PACK_INDEX " to say what is in it");
    }
}

static status find_lost_pack(const page *now, const char **lost, error *err)
{
    const whole_call call = cs_call(&now->spot, AREA_PACKS);
    SCOPED(item_list) packs = {0};
    SCOPED(names) present = {0};
    PASS(whole_list(&call, (source_range){0}, &packs, err));
    for (size_t i = 0; i < packs.count; i++) {
        names_add(&present, packs.at[i].name);
    }
    names_sort(&present);
    for (size_t i = 0; i < now->index->count && *lost == NULL; i++) {
        const char *pack = now->index->entries[i].pack;
        *lost = names_search(&present, strchr(pack, '/') + 1) ? NULL : pack;
    }
    return ST_OK;
}

/* The values of a pack that is gone would be missed in silence. After a shred, a purge took it. */
static status check_packs(const lister *list, const item *file, error *err)
{
    const char *lost = NULL;
    PASS(find_lost_pack(list->now, &lost, err));
    if (lost == NULL) {
        return ST_OK;
    }
    SCOPED(cs_tenant) tenant = {0};
    PASS(cs_tenant_load(list->site, file->tenant, &tenant, err));
    if (cs_tenant_key(&tenant, list->now->repo.key.text) != NULL) {
        item_fail(add_bare(list, file, file->name, 0), "names %s, which is missing", lost);
    }
    return ST_OK;
}

static status add_file(const lister *list, const item *file, error *err)
{
    const cs_object_kind kind = cs_object_kind_of(file->name);
    const bool is_readable = list->now->repo.obstacle[0] == '\0';
    const bool is_folder =
        file->size == 0 && (file->name[0] == '\0' || file->name[strlen(file->name) - 1] == '/');
    if (file->outcome == ITEM_FAILED) {
        item_fail(add_bare(list, file, file->name, file->size), "%s", file->problem);
    } else if (is_readable && file->note == NULL && text_equal(file->name, CS_PACK_INDEX)) {
        return check_packs(list, file, err);
    } else if (kind == OBJECT_EXEMPT || is_folder) {
        return ST_OK;
    } else if (!is_readable || kind == OBJECT_LEFTOVER) {
        add_aside(list, file);
    } else if (kind == OBJECT_PACK) {
        add_pack(list, file);
    } else if (kind == OBJECT_UNKNOWN) {
        item_fail(add_bare(list, file, file->name, file->size),
                  "is no object of a version 1 repository");
    } else {
        const bool is_hidden = json_object_get(list->now->index->json, file->name) != NULL;
        add_held(list, file, is_hidden ? HELD_HIDDEN : HELD_LOOSE, NULL, 1);
    }
    return ST_OK;
}

static status add_files(const lister *list, bool *more, error *err)
{
    const item_list *files = &list->now->files;
    const size_t before = list->items->count;
    for (size_t i = 0; i < files->count; i++) {
        if (list->items->count - before >= MAX_OF(list->range->limit, 1) &&
            !span_equal(files->at[i].position, files->at[i - 1].position)) {
            *more = true;
            return ST_OK;
        }
        PASS(add_file(list, &files->at[i], err));
    }
    return ST_OK;
}

static status is_left_out(const cs_site *site, size_t place, const page *now, bool *left_out,
                          error *err)
{
    cs_repo other = {0};
    const cs_spot there = {.place = site->places[1 - place], .tenant = now->spot.tenant};
    if (there.place != NULL) {
        PASS(cs_repo_read(&there, &other, err));
    }
    *left_out = cs_repo_is_unfinished(&now->repo) ||
                (cs_repo_follows(&other, &now->repo) && other.has_config);
    return ST_OK;
}

/* One failure stands for the whole repository, at its first file. */
static void add_obstacle(const lister *list)
{
    const item_list *files = &list->now->files;
    for (size_t i = 0; i < files->count && list->range->after.data == NULL; i++) {
        if (cs_object_kind_of(files->at[i].name) != OBJECT_EXEMPT || list->now->repo.has_config) {
            item_fail(add_bare(list, &files->at[i], CS_CONFIG, 0), "the repository %s",
                      list->now->repo.obstacle);
            return;
        }
    }
}

/* Appends the items of one request's files, which may be none. *last is where those end. */
static status list_once(lister *list, size_t place, cs_shelf *shelf, span *last, bool *more,
                        error *err)
{
    page *now = list->now = memory_new(1, sizeof *now);
    item_list_keep(list->items, now, page_free);
    now->spot = (cs_spot){.place = list->site->places[place], .tenant = list->range->tenant};

    source_range part = *list->range;
    part.after = *last;
    part.limit = MIN_OF(MAX_OF(part.limit, 1), FILES_PER_REQUEST);
    part.will_visit = false;
    PASS(source_list(now->spot.place->areas[AREA_ALL], &part, &now->files, more, err));
    if (now->files.count == 0) {
        return ST_OK;
    }
    *last = now->files.at[now->files.count - 1].position;

    bool left_out = false;
    PASS(cs_repo_read(&now->spot, &now->repo, err));
    PASS(part.versions ? ST_OK : is_left_out(list->site, place, now, &left_out, err));
    PASS(left_out ? ST_OK : load_index(shelf, list->range, now, err));
    if (!left_out && (part.versions || now->repo.obstacle[0] == '\0')) {
        return add_files(list, more, err);
    }
    if (!left_out) {
        add_obstacle(list);
    }
    *more = false;
    return ST_OK;
}

status cs_list(const cs_site *site, size_t place, cs_shelf *shelf, const source_range *range,
               item_list *items, bool *more, error *err)
{
    lister list = {.site = site, .range = range, .items = items};
    const size_t before = items->count;
    span last = range->after;
    do {
        PASS(list_once(&list, place, shelf, &last, more, err));
    } while (*more && items->count == before);
    return ST_OK;
}

static void shelf_free(void *shelf)
{
    cs_shelf_empty(shelf);
    free(shelf);
}

status cs_list_values(const cs_tenant *tenant, size_t place, item_list *items, error *err)
{
    const cs_spot *spot = &tenant->spots[place];
    cs_shelf *shelf = memory_new(1, sizeof *shelf);
    cs_shelf_init(shelf);
    item_list_keep(items, shelf, shelf_free);

    source_range range = {.tenant = tenant->name, .limit = SIZE_MAX, .scan = 1};
    for (bool more = true; more;) {
        PASS(spot->proceed != NULL ? spot->proceed(spot->self, err) : ST_OK);
        PASS(cs_list(tenant->site, place, shelf, &range, items, &more, err));
        range.after = more ? items->at[items->count - 1].position : NO_SPAN;
    }
    return whole_require(items->at, items->count, err);
}

cs_digest cs_snapshots_digest(const item_list *items)
{
    SCOPED(names) snapshots = {0};
    SCOPED(buf) joined = {0};
    for (size_t i = 0; i < items->count; i++) {
        if (text_starts_with(items->at[i].name, "snapshot/")) {
            names_add(&snapshots, items->at[i].name);
        }
    }
    names_sort(&snapshots);
    for (size_t i = 0; i < snapshots.count; i++) {
        buf_append_text(&joined, snapshots.at[i]);
    }
    return cs_digest_of(buf_span(&joined));
}
