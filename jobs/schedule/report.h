/* Schedules and deadlines, as `status` gives them. Changes nothing, and needs no root. */
#pragma once

#include "jobs/schedule/state.h"

/*
 * Appends an object for each schedule to schedules, and one for each thing that is late or has
 * gone wrong to overdue: {type, message, since, schedule, job}.
 */
status schedules_report(const workspace *space, const schedule_list *plans, json_t *schedules,
                        json_t *overdue, error *err);

/* Appends the shreds that are past their time, or have ended failed or incomplete. */
status shreds_report_overdue(pg *ledger, json_t *overdue, error *err);
