#include "jobs/kind.h"

#include <string.h>

#include "jobs/kinds/kinds.h"

const job_kind *const JOB_KINDS[JOB_KIND_COUNT + 1] = {
    &ROTATE_ROOT, &ROTATE_INTERMEDIATE,
    &ROTATE_KEK,  &ROTATE_DEK,
    &ENCRYPT,     &VERIFY,
    &RETIRE,      &SHRED,
    &SWITCH,      NULL,
};

const job_kind *kind_named(const char *name)
{
    const job_kind *const *kind = JOB_KINDS;
    while (*kind != NULL && strcmp((*kind)->name, name) != 0) {
        kind++;
    }
    return *kind;
}

status kind_find(const char *name, const job_kind **kind, error *err)
{
    *kind = kind_named(name);
    if (*kind != NULL) {
        return ST_OK;
    }
    SCOPED(buf) known = {0};
    for (size_t i = 0; JOB_KINDS[i] != NULL; i++) {
        buf_format(&known, "%s%s", i > 0 ? ", " : "", JOB_KINDS[i]->name);
    }
    error_set(err, "unknown kind of job \"%.64s\"", name);
    error_hint(err, "the kinds are %s", buf_text(&known));
    return ST_USAGE;
}

const job_step *kind_step(const job_kind *kind, const char *name)
{
    for (size_t i = 0; i < kind->step_count; i++) {
        if (strcmp(kind->steps[i].name, name) == 0) {
            return &kind->steps[i];
        }
    }
    return NULL;
}

const job_step *kind_next_step(const task *work, const job_step *step)
{
    const job_kind *kind = work->order->kind;
    for (step++; step < kind->steps + kind->step_count; step++) {
        const bool spent = step->makes_keys && json_get_flag(work->record->steps_done, step->name);
        if (!spent && (step->applies == NULL || step->applies(work))) {
            return step;
        }
    }
    return NULL;
}
