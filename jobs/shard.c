#include "jobs/shard.h"

#include "jobs/shard.sql.h"

void mark_clear(mark *place)
{
    free(place->tenant);
    buf_clear(&place->position);
    *place = (mark){0};
}

void mark_set(mark *place, const char *tenant, span position)
{
    mark fresh = {.tenant = string_copy(tenant), .is_within = position.data != NULL};
    buf_append(&fresh.position, position);
    mark_clear(place);
    *place = fresh;
}

span mark_position(const mark *place)
{
    return place->is_within ? buf_span(&place->position) : NO_SPAN;
}

void shard_free(shard *part)
{
    free(part->source);
    mark_clear(&part->from);
    mark_clear(&part->to);
    free(part);
}

void job_focus_clear(job_focus *focus)
{
    free(focus->ids);
    *focus = (job_focus){0};
}

pg_arg job_focus_arg(const job_focus *focus, pg_array *storage)
{
    storage->element = PG_TYPE_INT8;
    for (size_t i = 0; focus != NULL && i < focus->count; i++) {
        pg_array_add(storage, pg_int(focus->ids[i]));
    }
    pg_arg arg = pg_list(storage);
    if (focus == NULL) {
        arg.borrowed = NO_SPAN;
    }
    return arg;
}

status shard_claim(const workspace *space, int64_t worker_id, const job_focus *focus, shard **part,
                   error *err)
{
    SCOPED(pg_array) ids = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_SHARD_CLAIM, &rows, err, pg_int(worker_id),
                  job_focus_arg(focus, &ids), pg_interval(space->lease_us)));
    *part = NULL;
    if (pg_count(rows) == 0) {
        return ST_OK;
    }

    shard *claimed = memory_new(1, sizeof *claimed);
    *claimed = (shard){
        .id = pg_get_int(rows, 0, 0),
        .job_id = pg_get_int(rows, 0, 1),
        .round = pg_get_int(rows, 0, 2),
        .role = (shard_role)pg_get_int(rows, 0, 3),
        .source = string_copy(pg_get_text(rows, 0, 4)),
        .fence = pg_get_int(rows, 0, 9),
        .faults = (unsigned)pg_get_int(rows, 0, 10),
        .abandoned = pg_get_bool(rows, 0, 11),
        .fleet_threads = pg_get_int(rows, 0, 12),
    };
    mark_set(&claimed->from, pg_get_text(rows, 0, 5), pg_get_bytes(rows, 0, 6));
    mark_set(&claimed->to, pg_get_text(rows, 0, 7), pg_get_bytes(rows, 0, 8));
    *part = claimed;
    return ST_OK;
}

status shard_abandon(const workspace *space, const shard *part, error *err)
{
    return PG_QUERY(space->ledger, SQL_SHARD_ABANDON, NULL, err, pg_int(part->id),
                    pg_int(part->fence));
}

void shard_batch_clear(shard_batch *batch)
{
    pg_array_clear(&batch->sources);
    pg_array_clear(&batch->from_tenants);
    pg_array_clear(&batch->from_positions);
    pg_array_clear(&batch->to_tenants);
    pg_array_clear(&batch->to_positions);
}

static void add_value(pg_array *array, pg_arg value)
{
    array->element = (pg_type)value.type;
    pg_array_add(array, value);
}

void shard_batch_add(shard_batch *batch, const char *source_name, const mark *from, const mark *to)
{
    add_value(&batch->sources, pg_text(source_name));
    add_value(&batch->from_tenants, pg_text(from->tenant));
    add_value(&batch->from_positions, pg_bytes(mark_position(from)));
    add_value(&batch->to_tenants, pg_text(to->tenant));
    add_value(&batch->to_positions, pg_bytes(mark_position(to)));
}

status shard_batch_store(pg *txn, const shard *parent, shard_batch *batch, error *err)
{
    return PG_QUERY(txn, SQL_SHARDS_INSERT, NULL, err, pg_int(parent->job_id),
                    pg_int(parent->round), pg_int(batch->role), pg_list(&batch->sources),
                    pg_list(&batch->from_tenants), pg_list(&batch->from_positions),
                    pg_list(&batch->to_tenants), pg_list(&batch->to_positions));
}
