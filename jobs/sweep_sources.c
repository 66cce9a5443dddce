#include "jobs/sources.h"
#include "jobs/sweep.h"

status sweep_prepare_source(const task *work, const sweeper *rules, source *store, error *err)
{
    const attach_mode mode = work->dry             ? ATTACH_LOOK
                             : rules->is_read_only ? ATTACH_NOTE
                                                   : ATTACH_WRITE;
    PASS(rules->is_proof ? sources_attach_marked(work->space, store, mode, err)
                         : sources_attach(work->space, store, mode, err));
    if (work->dry) {
        return ST_OK;
    }
    PASS(rules->is_read_only ? ST_OK : source_check_listing(store, err));
    return rules->replaces ? source_check_replace(store, work->offline, err) : ST_OK;
}

static bool covers(const sweeper *rules, const source *store)
{
    return rules->covers == NULL || rules->covers(source_describe(store));
}

static status check_complete(task *work, const sweeper *rules, const json_t *covered, error *err)
{
    const status complete = sources_require_all(work->space, covered, err);
    if (complete == ST_REFUSED && !rules->is_proof) {
        tally_note(&work->sum, "%s", err->message);
        return ST_OK;
    }
    return complete;
}

status sweep_prepare(task *work, const sweeper *rules, error *err)
{
    const workspace *space = work->space;
    source *built_in = NULL;
    AUTO(json_t) covered = json_object();
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        if (covers(rules, space->sources[i])) {
            json_object_set_new(covered, info->name, json_text(info->location));
        }
    }
    PASS(sources_built_in(space, &built_in, err));
    if (built_in != NULL && covers(rules, built_in)) {
        const source_info *info = source_describe(built_in);
        json_object_set_new(covered, info->name, json_text(info->location));
    }
    if (rules->covers == NULL) {
        PASS(check_complete(work, rules, covered, err));
    }

    for (size_t i = 0; i < space->source_count; i++) {
        if (covers(rules, space->sources[i])) {
            PASS(sweep_prepare_source(work, rules, space->sources[i], err));
        }
    }
    json_object_set(work->memo, "sources", covered);
    return ST_OK;
}

json_t *sweep_sources(const task *work)
{
    return json_object_get(work->memo, "sources");
}

status sweep_source(const task *work, const char *name, source **store, error *err)
{
    if (sources_find_any(work->space, name, store, err) != ST_OK ||
        !text_equal(source_describe(*store)->location, json_get_text(sweep_sources(work), name))) {
        return FAIL_HINT(err, ST_REFUSED, "give all workers the same config, then retry the job",
                         "this worker's config lacks the source \"%s\" that the job began with",
                         name);
    }
    return ST_OK;
}
