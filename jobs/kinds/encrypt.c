/* encrypt: encrypts what is still plaintext, in the sources that allow plaintext. */
#include "jobs/kinds/kinds.h"
#include "jobs/sweep.h"
#include "jobs/usage.h"
#include "kms/catalog.h"

static const char *key_name_for(const task *work, const source_info *info)
{
    return work->order->key_name != NULL ? work->order->key_name : info->key_name;
}

static void decide(const task *work, const sighting *seen, decision *choice)
{
    choice->action = seen->key == NULL ? SWEEP_REWRITE : SWEEP_KEEP;
    choice->key_name = key_name_for(work, seen->source);
}

static bool allows_plaintext(const source_info *info)
{
    return info->allows_plaintext;
}

static const sweeper SEAL = {
    .decide = decide,
    .covers = allows_plaintext,
    .reads_content = true,
    .replaces = true,
};

static status admit(const workspace *space, const request *order, error *err)
{
    (void)order;
    for (size_t i = 0; i < space->source_count; i++) {
        if (allows_plaintext(source_describe(space->sources[i]))) {
            return ST_OK;
        }
    }
    return FAIL_HINT(err, ST_USAGE, "add `plaintext = allow` to the [source] that holds it",
                     "no source allows plaintext, so there is nothing to encrypt");
}

static status check(task *work, error *err)
{
    PASS(admit(work->space, work->order, err));
    PASS(step_check_root(work, err));
    return sweep_prepare(work, &SEAL, err);
}

static status provide_keys(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(work), name, location) {
        source *store = NULL;
        PASS(sweep_source(work, name, &store, err));
        const char *key_name = key_name_for(work, source_describe(store));
        PASS(catalog_require_encrypt(work->space->keeper, tenants, key_name, err));
        PASS(work->dry ? ST_OK : ring->provide(ring, tenants, key_name, err));
    }
    return ST_OK;
}

static status finish(task *work, const names *tenants, error *err)
{
    return step_finish(work, ENDING_ENCRYPTION, tenants, err);
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"new-keys", .each = provide_keys, .preview = provide_keys, .isolates = true},
    {"after-new-key", .once = step_back_up, .applies = step_has_backup},
    {"encrypt", .sweep = &SEAL},
    {"finish", .each = finish, .applies = step_has_finish},
    {"count", .each = usage_publish},
};

const job_kind ENCRYPT = {
    .name = "encrypt",
    .use = USE_ENCRYPT,
    .features = TAKES_TENANT | TAKES_MANY | TAKES_KEY | CREATES_TENANTS | READS_SOURCES,
    .noun = "item",
    .verb = "encrypted",
    .current_word = "already encrypted",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
    .admit = admit,
};
