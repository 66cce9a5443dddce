#include <string.h>

#include "kms/native/kek_transit.h"

/* The slots that a verb applies to, in one group for each Transit key. */
typedef struct {
    transit_verb verb;
    dek_slot **slots;
    transit_home *homes;
    size_t *starts; /* of each group among the slots, and of one past the last */
    size_t group_count;
} grouping;

static void grouping_clear(grouping *groups)
{
    free(groups->slots);
    free(groups->homes);
    free(groups->starts);
}

/* The items of one request for each of a group's slots. */
typedef struct {
    transit_item *at;
    buf *contexts;
    size_t count;
} item_list;

static void item_list_clear(item_list *items)
{
    for (size_t i = 0; i < items->count; i++) {
        buf_clear(&items->at[i].output);
        buf_clear(&items->contexts[i]);
    }
    free(items->at);
    free(items->contexts);
}

static item_list items_for(transit_verb verb, dek_slot *const *slots, size_t count)
{
    const item_list items = {memory_new(count, sizeof *items.at), memory_new(count, sizeof(buf)),
                             count};
    for (size_t i = 0; i < count; i++) {
        const dek_slot *slot = slots[i];
        items.at[i] = (transit_item){
            .context = context_of_dek(&items.contexts[i], slot->tenant, key_id_span(&slot->id)),
            .input = verb == TRANSIT_ENCRYPT ? secret_span(slot->material) : slot->old_wrapped,
        };
    }
    return items;
}

static void take_outcome(transit_verb verb, const transit_item *item, dek_slot *slot)
{
    if (item->outcome != TRANSIT_DONE) {
        slot->fault = item->outcome == TRANSIT_TOO_OLD ? DEK_KEK_GONE : DEK_DAMAGED;
    } else if (verb != TRANSIT_DECRYPT) {
        buf_append(&slot->wrapped, buf_span(&item->output));
    } else if (item->output.size == KEY_SIZE) {
        slot->material = secret_new();
        memcpy(slot->material->bytes, item->output.data, KEY_SIZE);
    } else {
        slot->fault = DEK_DAMAGED;
    }
}

/* What was wrapped is about to be the only copy. */
static status see_reopen(const home_visit *visit, dek_slot *const *slots, item_list *items,
                         error *err)
{
    for (size_t i = 0; i < items->count; i++) {
        items->at[i].input = buf_span(&slots[i]->wrapped);
    }
    const transit_batch batch = {TRANSIT_DECRYPT, visit->home->key, 0, items->at, items->count};
    PASS(transit_run(visit->engine, visit->loop, &batch, err));

    for (size_t i = 0; i < items->count; i++) {
        const secret *material = slots[i]->material;
        const span opened = buf_span(&items->at[i].output);
        const bool is_whole =
            material != NULL ? span_equal(opened, secret_span(material)) : opened.size == KEY_SIZE;
        if (slots[i]->fault == DEK_SOUND && !is_whole) {
            return FAIL(err, ST_RETRY, "the key \"%s\" does not give back what it wraps",
                        visit->home->key);
        }
    }
    return ST_OK;
}

static status run_group(void *self, const home_visit *visit, error *err)
{
    const grouping *groups = self;
    dek_slot *const *slots = groups->slots + groups->starts[visit->index];
    const size_t count = groups->starts[visit->index + 1] - groups->starts[visit->index];

    SCOPED(item_list) items = items_for(groups->verb, slots, count);
    const transit_batch batch = {groups->verb, visit->home->key, visit->home->version, items.at,
                                 count};
    const status result = transit_run(visit->engine, visit->loop, &batch, err);
    if (result == ST_NOT_FOUND) {
        PASS(home_confirm(visit, err));
        for (size_t i = 0; i < count; i++) {
            slots[i]->fault = DEK_KEK_GONE;
        }
        return ST_OK;
    }
    PASS(result);
    for (size_t i = 0; i < count; i++) {
        take_outcome(groups->verb, &items.at[i], slots[i]);
    }
    return groups->verb == TRANSIT_DECRYPT ? ST_OK : see_reopen(visit, slots, &items, err);
}

static const transit_home *home_for(transit_verb verb, const dek_slot *slot)
{
    return verb == TRANSIT_DECRYPT ? &slot->from->home : &slot->to->home;
}

static int compare_homes(const transit_home *a, const transit_home *b)
{
    const int order = strcmp(a->key, b->key);
    return order != 0 ? order : strcmp(a->section, b->section);
}

static int compare_slots(const void *a, const void *b, void *self)
{
    const grouping *groups = self;
    return compare_homes(home_for(groups->verb, *(dek_slot *const *)a),
                         home_for(groups->verb, *(dek_slot *const *)b));
}

static bool suits(transit_verb verb, const dek_slot *slot)
{
    if (slot->fault != DEK_SOUND || slot->wrapped.size > 0) {
        return false;
    }
    const bool comes_from = slot->from != NULL && slot->from->home.section != NULL;
    const bool goes_to = slot->to != NULL && slot->to->home.section != NULL;
    if (verb == TRANSIT_REWRAP) {
        return comes_from && goes_to && compare_homes(&slot->from->home, &slot->to->home) == 0;
    }
    return verb == TRANSIT_DECRYPT ? comes_from : goes_to;
}

status transit_deks_run(native_keyring *ring, pg *txn, transit_verb verb, dek_batch *batch,
                        error *err)
{
    SCOPED(grouping) groups = {.verb = verb, .slots = memory_new(batch->count, sizeof(dek_slot *))};
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        if (suits(verb, &batch->at[i])) {
            groups.slots[count++] = &batch->at[i];
        }
    }
    if (count == 0) {
        return ST_OK;
    }

    qsort_r(groups.slots, count, sizeof(dek_slot *), compare_slots, &groups);
    groups.homes = memory_new(count, sizeof *groups.homes);
    groups.starts = memory_new(count + 1, sizeof *groups.starts);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || compare_slots(&groups.slots[i - 1], &groups.slots[i], &groups) != 0) {
            groups.homes[groups.group_count++] = *home_for(verb, groups.slots[i]);
        }
        groups.starts[groups.group_count] = i + 1;
    }
    return homes_visit(ring, txn, groups.homes, groups.group_count, run_group, &groups, err);
}
