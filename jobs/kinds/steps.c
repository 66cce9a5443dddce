#include <inttypes.h>

#include "base/file.h"
#include "base/process.h"
#include "jobs/kinds/kinds.h"
#include "jobs/safeguards.h"

enum {
    REWRAP_BATCH_SIZE = 5000,
    CAPPED_BATCHES_PER_SECOND = 4,
};

status step_check_root(task *work, error *err)
{
    return work->space->ring->check_root(work->space->ring, NULL, err);
}

bool step_has_backup(const task *work)
{
    return safeguards_of(work->space, work->memo).backs_up;
}

status step_back_up(task *work, error *err)
{
    const workspace *space = work->space;
    if (space->after_new_key == NULL) {
        return FAIL_HINT(err, ST_REFUSED, "give all workers the same config, then retry the job",
                         "this worker's config lacks the after_new_key that the job began with");
    }
    AUTO(char) folder = path_folder(space->config_path);
    AUTO(char) config_variable = string_format("KEYTURN_CONFIG=%s", space->config_path);
    AUTO(char) job_variable = string_format("KEYTURN_JOB=%" PRId64, work->record->id);
    const shell_command shell = {
        .command = space->after_new_key,
        .folder = folder,
        .variables = (const char *const[]){config_variable, job_variable, NULL},
        .proceed = task_proceed,
        .self = work,
    };

    const status result = process_shell(&shell, err);
    if (result == ST_FAILED) {
        error_wrap(err, "after_new_key");
        error_hint(err,
                   "no item was rewritten; mend the command, then run `keyturn jobs retry %" PRId64
                   "`",
                   work->record->id);
    }
    return result;
}

static status count_moved(void *self, size_t count, error *err)
{
    task *work = self;
    work->sum.counts.seen += (int64_t)count;
    work->sum.counts.rewritten += (int64_t)count;
    PASS(task_pace(work, (amount){.items = (int64_t)count}, err));
    return task_proceed(work, err);
}

static void count_failed(void *self, const char *tenant, const char *key, const char *problem)
{
    task *work = self;
    tally_fail(&work->sum, "keys", tenant, key, problem);
}

status step_rewrap(task *work, key_level level, const names *tenants, error *err)
{
    rewrap_watcher watcher = {REWRAP_BATCH_SIZE, count_moved, count_failed, work};
    const int64_t cap = task_caps(work).items;
    if (cap > 0) {
        watcher.batch_size = (size_t)MIN_OF(cap / CAPPED_BATCHES_PER_SECOND + 1, REWRAP_BATCH_SIZE);
    }

    keyring *ring = work->space->ring;
    const status result = ring->rewrap(ring, level, tenants, &watcher, err);
    if (result != ST_OK) {
        tally_forget_failures(&work->sum);
    }
    return result;
}

status step_add_keks(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    return ring->add(ring, &(key_order){LEVEL_KEK, work->order->id, tenants, NULL}, err);
}

status step_rewrap_deks(task *work, const names *tenants, error *err)
{
    return step_rewrap(work, LEVEL_DEK, tenants, err);
}

status step_drop_keks(task *work, const names *tenants, error *err)
{
    return work->space->ring->drop_parents(work->space->ring, LEVEL_KEK, tenants, err);
}

bool step_concerns(const task *work, const data_key *key)
{
    return work->order->key_name == NULL || text_equal(work->order->key_name, key->name);
}
