#include "jobs/admission.h"

#include <inttypes.h>

#include "jobs/sources.h"

status admission_check_kind(const keyring *ring, const job_kind *kind, error *err)
{
    return keyring_require_use(ring, kind->use, kind->name, err);
}

status admission_check_offline(const keyring *ring, const job_kind *kind, bool offline, error *err)
{
    const char *const *steps = ring->traits.offline_steps[kind->use];
    if (steps == NULL || offline) {
        return ST_OK;
    }
    SCOPED(buf) list = {0};
    for (size_t i = 0; steps[i] != NULL; i++) {
        buf_format(&list, " (%zu) %s", i + 1, steps[i]);
    }
    error_set(err, "under the profile %s, %s needs the application stopped, and --run --offline",
              ring->traits.application, kind->name);
    error_hint(err, "in this order:%s", buf_text(&list));
    return ST_REFUSED;
}

static status ask_keyring(keyring *ring, const request *order, const names *tenants, bool is_dry,
                          error *err)
{
    const key_plan plan = {
        .use = order->kind->use,
        .tenants = tenants,
        .key_name = order->key_name,
        .root = order->root,
        .is_lazy = order->lazy,
        .purges = order->purge,
        .is_dry = is_dry,
    };
    return keyring_admit(ring, &plan, order->kind->name, err);
}

/* These kinds end by saying that no key is left: of a tenant, or under a root. */
static status require_keys_in_sight(const workspace *space, const job_kind *kind, attach_mode mode,
                                    error *err)
{
    const bool must_see_all = kind->use == USE_ROTATE_ROOT || kind->use == USE_SHRED;
    return must_see_all && space->ring->traits.keeps_keys_in_sources
               ? sources_require_present(space, mode, err)
               : ST_OK;
}

status admission_check(const workspace *space, const request *order, error *err)
{
    keyring *ring = space->ring;
    PASS(order->is_dry ? require_keys_in_sight(space, order->kind, ATTACH_LOOK, err) : ST_OK);
    PASS(ask_keyring(ring, order, &order->tenants, order->is_dry, err));
    PASS(admission_check_offline(ring, order->kind, order->offline || order->is_dry, err));
    return order->kind->admit != NULL ? order->kind->admit(space, order, err) : ST_OK;
}

status admission_check_turn(const task *work, const job_step *step, error *err)
{
    keyring *ring = work->space->ring;
    const job_kind *kind = work->order->kind;
    if (admission_check_offline(ring, kind, work->offline, err) != ST_OK) {
        error_hint(err,
                   "with the application stopped, run `keyturn jobs retry %" PRId64
                   " --run --offline`",
                   work->record->id);
        return ST_REFUSED;
    }
    PASS(require_keys_in_sight(work->space, kind, ATTACH_NOTE, err));
    if (step != kind->steps || ring->admit == NULL) {
        return ST_OK;
    }
    SCOPED(names) tenants = {0};
    if (work->record->tenant_count > 0) {
        PASS(task_tenants(work, &(tenant_query){.from = ""}, &tenants, err));
    }
    return ask_keyring(ring, work->order, &tenants, false, err);
}
