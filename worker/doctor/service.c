#include "worker/doctor/exam.h"
#include "worker/serve/policy.h"

static void warn(void *run, const error *problem)
{
    exam_warn(run, "serve", "settings", problem);
}

void examine_service(exam *run)
{
    if (!policy_is_configured(run->loaded->conf)) {
        return;
    }
    error problem = {0};
    AUTO(policy) rules = NULL;
    const status result = policy_load(run->loaded->conf, &rules, &problem);
    if (result != ST_OK) {
        exam_fail(run, "serve", "settings", result, &problem);
        return;
    }
    AUTO(char) address = address_format(&rules->options.http.address);
    exam_pass(run, "serve", "settings", "%s %s TLS, for %zu client%s", address,
              rules->keys != NULL ? "with" : "without", rules->client_count,
              text_plural(rules->client_count));
    policy_review(rules, warn, run);
}
