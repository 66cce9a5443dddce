#include "jobs/sources.h"
#include "jobs/sweep.h"

status sweep_prepare_source(const task *work, const sweeper *rules, source *store, error *err)
{
    if (work->dry) {
        return sources_attach(work->space, store, ATTACH_LOOK, err);
    }
    PASS(sources_attach(work->space, store, rules->is_read_only ? ATTACH_NOTE : ATTACH_WRITE, err));
    PASS(rules->is_read_only ? ST_OK : source_check_listing(store, err));
    return rules->replaces ? source_check_replace(store, work->offline, err) : ST_OK;
}

status sweep_prepare(task *work, const sweeper *rules, error *err)
{
    AUTO(json_t) covered = json_object();
    for (size_t i = 0; i < work->space->source_count; i++) {
        source *store = work->space->sources[i];
        const source_info *info = source_describe(store);
        if (rules->covers == NULL || rules->covers(info)) {
            PASS(sweep_prepare_source(work, rules, store, err));
            json_object_set_new(covered, info->name, json_text(info->location));
        }
    }
    json_object_set(work->memo, "sources", covered);

    if (rules->covers != NULL) {
        return ST_OK;
    }
    const status complete = sources_require_all(work->space, covered, err);
    if (complete == ST_REFUSED) {
        tally_note(&work->sum, "%s", err->message);
        return ST_OK;
    }
    return complete;
}

json_t *sweep_sources(const task *work)
{
    return json_object_get(work->memo, "sources");
}

status sweep_source(const task *work, const char *name, source **store, error *err)
{
    if (sources_find(work->space, name, store, err) != ST_OK ||
        !text_equal(source_describe(*store)->location, json_get_text(sweep_sources(work), name))) {
        return FAIL_HINT(err, ST_REFUSED, "give all workers the same config, then retry the job",
                         "this worker's config lacks the source \"%s\" that the job began with",
                         name);
    }
    return ST_OK;
}
