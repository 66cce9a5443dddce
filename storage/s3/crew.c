#include "storage/s3/crew.h"

typedef struct {
    s3_gate *gate;
    http_loop *loop;
    const s3_work *work;
    size_t next;
    size_t next_slots;
    size_t held;
} crew;

static void run_next(void *self)
{
    crew *team = self;
    const size_t index = team->next++;
    const size_t slots = team->next_slots;
    team->held += slots;

    error problem = {0};
    const status result = team->work->run(team->work->self, index, &problem);
    if (result != ST_OK) {
        http_loop_stop(team->loop, result, &problem);
    }
    team->held -= slots;
    s3_gate_leave(team->gate, slots);
}

status s3_crew_run(s3_store *store, http_loop *loop, const s3_work *work, error *err)
{
    crew team = {.gate = &store->gate, .loop = loop, .work = work};
    s3_gate_join(team.gate);
    while (team.next < work->count && http_loop_result(loop, err) == ST_OK) {
        team.next_slots = work->slots(work->self, team.next);
        if (team.next_slots > 0 && s3_gate_enter(team.gate, team.held, team.next_slots)) {
            /* One more than the transfers, so that a single one can both read and write. */
            http_loop_keep(loop, s3_gate_share(team.gate) + 1);
            http_loop_spawn(loop, run_next, &team);
        } else {
            http_loop_turn(loop);
        }
    }
    while (http_loop_tasks(loop) > 0) {
        http_loop_turn(loop);
    }
    s3_gate_part(team.gate);
    return http_loop_result(loop, err);
}
