#include "jobs/schedule/ages.h"

#include <string.h>

#include "jobs/kinds/kinds.h"
#include "kms/catalog.h"

enum {
    TENANTS_PER_PAGE = 2000
};

typedef struct {
    age_survey *survey;
    int64_t now_us;
    int64_t life_us; /* max_age, and what the caller's clock is ahead of the keyring's */
} surveyor;

void age_survey_clear(age_survey *survey)
{
    for (size_t i = 0; i < survey->count; i++) {
        free(survey->at[i].owner);
        free(survey->at[i].key_name);
    }
    free(survey->at);
    *survey = (age_survey){0};
}

/* One owner's keys come together. */
static void note_key(const surveyor *self, const char *owner, int64_t created_us)
{
    age_survey *survey = self->survey;
    const int64_t due_us = created_us + self->life_us;
    aged_key *last = survey->count > 0 ? &survey->at[survey->count - 1] : NULL;
    if (due_us > self->now_us) {
        survey->next_due_us = MIN_OF(survey->next_due_us, due_us);
    } else if (last != NULL && strcmp(last->owner, owner) == 0) {
        last->due_us = MIN_OF(last->due_us, due_us);
    } else {
        survey->at = memory_grow(survey->at, survey->count, &survey->capacity, sizeof(aged_key));
        survey->at[survey->count++] = (aged_key){string_copy(owner), .due_us = due_us};
    }
}

static status note_deks(void *self, const key_list *page, error *err)
{
    (void)err;
    for (size_t i = 0; i < page->count; i++) {
        if (!page->at[i]->erased) {
            note_key(self, page->at[i]->tenant, page->at[i]->created_us);
        }
    }
    return ST_OK;
}

static status note_parents(const surveyor *self, keyring *ring, key_level level,
                           const names *tenants, error *err)
{
    SCOPED(parent_list) keys = {0};
    PASS(ring->parents(ring, level, tenants, &keys, err));
    for (size_t i = 0; i < keys.count; i++) {
        if (keys.at[i].state == KEY_ACTIVE) {
            note_key(self, keys.at[i].owner, keys.at[i].created_us);
        }
    }
    return ST_OK;
}

static status note_tenants(surveyor *self, keyring *ring, const request *order, error *err)
{
    AUTO(char) from = NULL;
    do {
        SCOPED(names) page = {0};
        const tenant_query range = {TENANTS_USABLE, .among = order->all ? NULL : &order->tenants,
                                    .from = from, .limit = TENANTS_PER_PAGE + 1};
        PASS(ring->tenants(ring, &range, &page, err));
        free(from);
        from = page.count > TENANTS_PER_PAGE ? page.at[--page.count] : NULL;

        const key_query active = {&page, .name = order->key_name, .only_active = true};
        PASS(order->kind == &ROTATE_DEK ? keyring_each_page(ring, active, note_deks, self, err)
                                        : note_parents(self, ring, LEVEL_KEK, &page, err));
    } while (from != NULL);
    return ST_OK;
}

static status note_order(surveyor *self, keyring *ring, const request *order, error *err)
{
    return order->kind == &ROTATE_INTERMEDIATE
               ? note_parents(self, ring, LEVEL_INTERMEDIATE, NULL, err)
               : note_tenants(self, ring, order, err);
}

static void note_due_key(void *context, const char *tenant, const char *name, int64_t max_age_us,
                         int64_t overdue_us)
{
    const surveyor *self = context;
    const int64_t due_us = self->now_us - overdue_us;
    note_key(self, tenant, due_us);

    aged_key *last = &self->survey->at[self->survey->count - 1];
    if (last->due_us == due_us) {
        free(last->key_name);
        last->key_name = string_copy(name);
        last->max_age_us = max_age_us;
    }
}

static status survey_own_ages(const workspace *space, const schedule *plan, int64_t now_us,
                              age_survey *survey, error *err)
{
    surveyor self = {survey, now_us, 0};
    own_ages ages = {.due = note_due_key, .self = &self};
    PASS(catalog_survey_ages(space->keeper, &ages, err));

    survey->pace = schedule_with_age(plan, ages.shortest_age_us);
    survey->next_due_us = now_us + (ages.shortest_age_us > 0 ? ages.shortest_age_us : DAY_US);
    if (ages.next_due_us > 0 && (survey->count == 0 || ages.next_due_us < ages.shortest_age_us)) {
        survey->next_due_us = now_us + ages.next_due_us;
    }
    return ST_OK;
}

static status survey_one_age(const workspace *space, const schedule *plan, int64_t now_us,
                             age_survey *survey, error *err)
{
    keyring *ring = space->ring;
    int64_t ring_now_us = 0;
    PASS(ring->now(ring, &ring_now_us, err));
    surveyor self = {survey, now_us, plan->max_age_us + now_us - ring_now_us};
    survey->pace = *plan;
    survey->next_due_us = now_us + plan->max_age_us;
    return note_order(&self, ring, &plan->order, err);
}

static int compare_ages(const void *left, const void *right)
{
    const aged_key *a = left;
    const aged_key *b = right;
    if (a->due_us != b->due_us) {
        return a->due_us < b->due_us ? -1 : 1;
    }
    return strcmp(a->owner, b->owner);
}

status age_survey_take(const workspace *space, const schedule *plan, int64_t now_us,
                       age_survey *survey, error *err)
{
    PASS(plan->order.only_due ? survey_own_ages(space, plan, now_us, survey, err)
                              : survey_one_age(space, plan, now_us, survey, err));
    if (survey->count > 1) {
        qsort(survey->at, survey->count, sizeof(aged_key), compare_ages);
    }
    return ST_OK;
}

status age_of_oldest(const workspace *space, const job_kind *rotation, int64_t *age_us, error *err)
{
    int64_t now_us = 0;
    PASS(space->ring->now(space->ring, &now_us, err));

    /* Seen from the time 0 and with no life, each key of a known age falls due when it was made. */
    SCOPED(age_survey) survey = {.next_due_us = now_us};
    surveyor self = {&survey, 0, 0};
    PASS(note_order(&self, space->ring, &(request){.kind = rotation, .all = true}, err));
    *age_us = now_us - survey.next_due_us;
    return ST_OK;
}
