#include "jobs/schedule/report.h"
#include "kms/catalog.h"
#include "worker/doctor/exam.h"

/* Creating such a key is refused, but a source may have come to name it since. */
static void check_purposes(exam *run)
{
    const workspace *space = &run->loaded->space;
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        error problem = {0};
        const status result =
            catalog_require_encrypt(space->keeper, NULL, info->key_name, &problem);
        if (result != ST_OK) {
            AUTO(char) subject = string_format("source %s", info->name);
            exam_fail(run, subject, "purpose", result, &problem);
        }
    }
}

static void check_ages(exam *run, schedule *plan)
{
    AUTO(json_t) schedules = json_array();
    AUTO(json_t) overdue = json_array();
    error problem = {0};
    const status result = schedules_report(&run->loaded->space, &(schedule_list){plan, 1, 1},
                                           schedules, overdue, &problem);
    if (result != ST_OK) {
        exam_fail(run, "named keys", "ages", result, &problem);
    } else if (json_array_size(overdue) > 0) {
        error_set(&problem, "%s", json_get_text(json_array_get(overdue, 0), "message"));
        error_hint(&problem, "`keyturn worker` rotates them; `keyturn status` shows its jobs");
        exam_warn(run, "named keys", "ages", &problem);
    } else if (json_array_size(schedules) > 0) {
        exam_pass(run, "named keys", "ages", "none is overdue");
    }
}

void examine_named_keys(exam *run)
{
    if (run->loaded->store != NULL || !run->has_keys || !run->has_ledger) {
        return;
    }
    check_purposes(run);
    const schedule_list *plans = &run->loaded->schedules;
    for (size_t i = 0; i < plans->count; i++) {
        if (plans->at[i].order.only_due) {
            check_ages(run, &plans->at[i]);
        }
    }
}
