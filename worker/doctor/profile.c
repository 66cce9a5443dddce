#include "kms/adopted/keyring.h"
#include "worker/doctor/exam.h"

/* Until there are keys, the root that matters is the config's. */
static status try_keys(const exam *run, error *err)
{
    keyring *ring = run->loaded->bare_ring;
    const char *root = run->loaded->conf->root;
    SCOPED(parent_list) history = {0};
    if (run->has_keys) {
        PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &history, err));
    }
    for (size_t i = 0; i < history.count; i++) {
        root = history.at[i].state == KEY_ACTIVE ? history.at[i].owner : root;
    }
    return adopted_keyring_examine(ring, root, err);
}

void examine_profile(exam *run)
{
    if (run->loaded->store == NULL) {
        return;
    }
    AUTO(char) subject = string_format("profile %s", run->loaded->conf->profile);
    error problem = {0};
    exam_judge(run, subject, "keys", try_keys(run, &problem), &problem,
               "the layout is known, and the active root fits");
}
