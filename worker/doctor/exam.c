#include "worker/doctor/exam.h"

#include <stdio.h>

#include "worker/output.h"

/* What is unsafe is worse than what is set wrongly, and what may pass by itself is least bad. */
static int severity_of(status code)
{
    switch (code) {
    case ST_OK:
        return 0;
    case ST_RETRY:
        return 1;
    case ST_USAGE:
        return 3;
    case ST_REFUSED:
        return 4;
    default:
        return 2;
    }
}

static void add_finding(exam *run, const char *subject, const char *check, const char *result,
                        const char *message, const char *hint)
{
    json_array_append_new(run->findings,
                          json_pack("{s:o, s:s, s:s, s:o, s:o}", "subject", json_text(subject),
                                    "check", check, "result", result, "message", json_text(message),
                                    "hint", json_text(hint[0] != '\0' ? hint : NULL)));
    if (run->prints) {
        say("%-8s %s, %s: %s%s%s", result, subject, check, message,
            hint[0] != '\0' ? "; hint: " : "", hint);
        (void)fflush(stdout);
    }
}

void exam_pass(exam *run, const char *subject, const char *check, const char *pattern, ...)
{
    va_list args;
    va_start(args, pattern);
    AUTO(char) message = string_vformat(pattern, args);
    va_end(args);
    add_finding(run, subject, check, "ok", message, "");
}

void exam_warn(exam *run, const char *subject, const char *check, const error *problem)
{
    add_finding(run, subject, check, "warning", problem->message, problem->hint);
}

void exam_fail(exam *run, const char *subject, const char *check, status code, const error *problem)
{
    const char *fallback = code == ST_RETRY ? "check that it is up, and its address in the config"
                                            : "check its settings, and keyturn's privileges there";
    add_finding(run, subject, check, "failed", problem->message,
                problem->hint[0] != '\0' ? problem->hint : fallback);
    run->worst = severity_of(code) > severity_of(run->worst) ? code : run->worst;
}

bool exam_judge(exam *run, const char *subject, const char *check, status result,
                const error *problem, const char *good_news)
{
    if (result == ST_OK) {
        exam_pass(run, subject, check, "%s", good_news);
    } else {
        exam_fail(run, subject, check, result, problem);
    }
    return result == ST_OK;
}
