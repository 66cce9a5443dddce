/* doctor: every check of worker/doctor, one after another. */
#include "worker/commands/commands.h"
#include "worker/doctor/exam.h"
#include "worker/output.h"

/* The databases come first: the others ask what was found there. */
static void (*const CHECKS[])(exam *run) = {
    examine_databases, examine_roots,   examine_transits,   examine_profile, examine_receipts,
    examine_slots,     examine_sources, examine_named_keys, examine_kafka,   examine_service,
};

static status run_doctor(invocation *call, error *err)
{
    AUTO(json_t) findings = json_array();
    exam run = {.prints = !call->json, .findings = findings};

    const status loaded = app_load(call->config_path, &call->loaded, err);
    if (loaded == ST_OK) {
        run.loaded = call->loaded;
        exam_pass(&run, "config", "settings", "%s", call->loaded->config_path);
        for (size_t i = 0; i < COUNT_OF(CHECKS); i++) {
            CHECKS[i](&run);
        }
    } else {
        exam_fail(&run, "config", "settings", loaded, err);
    }

    if (call->json) {
        AUTO(json_t) report = json_pack("{s:b, s:O}", "ok", run.worst == ST_OK, "checks", findings);
        say_json(report);
    } else if (run.worst != ST_OK) {
        say_aside("keyturn: not every check passed");
    }
    call->exit = exit_code_of(run.worst);
    return ST_OK;
}

const command COMMAND_DOCTOR = {
    .name = "doctor",
    .summary = "Check the config and everything that it names",
    .details = "Checks each database, root, source and topic, and says how to fix what fails.\n"
               "It changes no data; in a bucket it writes and removes one scratch object.\n"
               "Warnings leave the exit code at 0. Otherwise it is the worst failure's, in the\n"
               "order 3 (unsafe), 2 (config), 1 (other), 5 (unreachable).",
    .example = "doctor",
    .run = run_doctor,
};
