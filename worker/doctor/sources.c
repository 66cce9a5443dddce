#include "jobs/sources.h"

#include "worker/doctor/exam.h"

/* A real tenant where there is one, since rights may go by prefix. Any table can hold this one. */
static char *choose_tenant(const exam *run)
{
    keyring *ring = run->loaded->space.ring;
    SCOPED(names) found = {0};
    error ignored = {0};
    if (run->has_keys) {
        (void)ring->tenants(ring, &(tenant_query){TENANTS_USABLE, .limit = 1}, &found, &ignored);
    }
    return string_copy(found.count > 0 ? found.at[0] : "0");
}

static status try_listing(source *store, const char *tenant, error *err)
{
    SCOPED(item_list) items = {0};
    bool more = false;
    PASS(source_list(store, &(source_range){.tenant = tenant, .limit = 1}, &items, &more, err));

    /* retire and shred --purge list in this way, which can take rights of its own. */
    const source_range versions = {.tenant = tenant, .limit = 1, .versions = true};
    PASS(source_list(store, &versions, &items, &more, err));
    return source_check_listing(store, err);
}

static void check_source(exam *run, source *store, const char *tenant)
{
    const source_info *info = source_describe(store);
    AUTO(char) subject = string_format("source %s", info->name);
    error problem = {0};
    SCOPED(buf) marker = {0};
    const status marked = source_marker(store, false, &marker, &problem);
    if (!exam_judge(run, subject, "connection", marked == ST_NOT_FOUND ? ST_OK : marked, &problem,
                    info->location)) {
        return;
    }

    /* The probes below write, which they must not do in a place that is the wrong one. */
    if (run->has_ledger &&
        !exam_judge(run, subject, "marker",
                    sources_attach(&run->loaded->space, store, ATTACH_LOOK, &problem), &problem,
                    marked == ST_OK ? "in place" : "none yet; the first write makes it")) {
        return;
    }

    open_write oldest = {0};
    exam_judge(run, subject, "listing", try_listing(store, tenant, &problem), &problem,
               "its items can be listed");
    exam_judge(run, subject, "replacing", source_check_replace(store, false, &problem), &problem,
               "its items can be replaced safely");
    exam_judge(run, subject, "open writes", source_open_write(store, tenant, &oldest, &problem),
               &problem, "retire can look for them");
}

static void check_recorded(exam *run)
{
    error problem = {0};
    AUTO(json_t) report = NULL;

    /* The built-in source cannot go astray, and asking for it needs the key database. */
    workspace space = run->loaded->space;
    space.built_in = NULL;
    const status result = sources_report(&space, &report, &problem);
    if (result != ST_OK) {
        exam_fail(run, "ledger", "sources", result, &problem);
    }
    for (size_t i = 0; i < json_array_size(report); i++) {
        const json_t *entry = json_array_get(report, i);
        const char *name = json_get_text(entry, "name");
        const char *state = json_get_text(entry, "state");
        if (text_equal(state, "missing") || text_equal(state, "moved")) {
            AUTO(char) subject = string_format("source %s", name);
            error_set(&problem, "%s", json_get_text(entry, "problem"));
            error_hint(&problem,
                       "put it back; or, if nothing there is needed any more, run "
                       "`keyturn source forget %s`",
                       name);
            exam_fail(run, subject, "record", ST_REFUSED, &problem);
        }
    }
}

void examine_sources(exam *run)
{
    const workspace *space = &run->loaded->space;
    AUTO(char) tenant = choose_tenant(run);
    for (size_t i = 0; i < space->source_count; i++) {
        check_source(run, space->sources[i], tenant);
    }
    if (run->has_ledger) {
        check_recorded(run);
    }
}
