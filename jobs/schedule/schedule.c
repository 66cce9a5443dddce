#include "jobs/schedule/schedule.h"

#include <string.h>

#include "base/encoding.h"
#include "base/tenant.h"
#include "jobs/admission.h"
#include "jobs/kinds/kinds.h"

enum {
    /* The name is part of request ids, which have a limit of their own. */
    SCHEDULE_NAME_MAX_SIZE = 64,
    SLACKS_PER_MAX_AGE = 240,
    SPREADS_PER_MAX_AGE = 10,
};

#define BUILT_IN_NAME "intermediate"
#define BUILT_IN_KEY "intermediate_max_age"

static const char *const KEYS[] = {
    "kind",
    "tenants",
    "key",
    "lazy",
    "max_items_per_second",
    "max_bytes_per_second",
    "max_age",
    "spread",
    "cron",
    "window",
    "follow_up",
    NULL,
};

void schedule_list_clear(schedule_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->at[i].name);
        request_clear(&list->at[i].order);
        free(list->at[i].definition);
    }
    free(list->at);
    *list = (schedule_list){0};
}

schedule schedule_with_age(const schedule *plan, int64_t max_age_us)
{
    schedule aged = *plan;
    aged.max_age_us = max_age_us;
    aged.spread_us = max_age_us / SPREADS_PER_MAX_AGE;
    return aged;
}

bool schedule_watches_keys(const schedule *plan)
{
    const job_kind *kind = plan->order.kind;
    return (plan->max_age_us > 0 || plan->order.only_due) &&
           (kind == &ROTATE_DEK || kind == &ROTATE_KEK || kind == &ROTATE_INTERMEDIATE);
}

int64_t schedule_slack_us(const schedule *plan)
{
    return MIN_OF(plan->max_age_us / SLACKS_PER_MAX_AGE, HOUR_US);
}

static bool is_given(const settings *section, const char *key)
{
    return settings_get(section, key, NULL) != NULL;
}

/* Puts the key's place before an error from elsewhere. */
static status blame(const settings *section, const char *key, status result, error *err)
{
    if (result != ST_OK) {
        const error cause = *err;
        settings_blame(section, key, err, "%s", cause.message);
        error_hint(err, "%s", cause.hint);
    }
    return result;
}

static status read_kind(const settings *section, const job_kind **kind, error *err)
{
    static const struct {
        const char *key;
        kind_feature feature;
    } NEEDS[] = {
        {"tenants", TAKES_MANY},
        {"key", TAKES_KEY},
        {"lazy", TAKES_LAZY},
        {"follow_up", TAKES_LAZY},
    };

    const char *name = NULL;
    PASS(settings_require(section, "kind", &name, err));
    PASS(blame(section, "kind", kind_find(name, kind, err), err));
    if (kind_has(*kind, ERASES) || kind_has(*kind, TAKES_ROOT)) {
        settings_blame(section, "kind", err, "%s cannot be scheduled", name);
        error_hint(err, kind_has(*kind, ERASES) ? "order each erasure with `keyturn shred`"
                                                : "workers move to the root that [keyturn] names");
        return ST_USAGE;
    }
    for (size_t i = 0; i < COUNT_OF(NEEDS); i++) {
        if (is_given(section, NEEDS[i].key) && !kind_has(*kind, NEEDS[i].feature)) {
            return SETTINGS_FAIL(section, NEEDS[i].key, err, "%s takes no \"%s\"", name,
                                 NEEDS[i].key);
        }
    }
    return ST_OK;
}

static status read_tenants(const settings *section, request *order, error *err)
{
    const char *rest = settings_get(section, "tenants", "all");
    if (strcmp(rest, "all") == 0 || strcmp(rest, "*") == 0) {
        order->all = kind_has(order->kind, TAKES_MANY);
        return ST_OK;
    }
    for (rest += strspn(rest, ", \t\n"); *rest != '\0'; rest += strspn(rest, ", \t\n")) {
        size_t size = strcspn(rest, ",\n");
        while (rest[size - 1] == ' ' || rest[size - 1] == '\t') {
            size--;
        }
        AUTO(char) tenant = string_copy_part(rest, size);
        PASS(blame(section, "tenants", tenant_check(tenant, err), err));
        names_add(&order->tenants, tenant);
        rest += size;
    }
    names_sort(&order->tenants);
    if (order->tenants.count == 0) {
        settings_blame(section, "tenants", err, "\"tenants\" names no tenant");
        error_hint(err, "leave it out for all tenants");
        return ST_USAGE;
    }
    return ST_OK;
}

static status read_order(const settings *section, request *order, error *err)
{
    PASS(read_kind(section, &order->kind, err));
    PASS(read_tenants(section, order, err));
    order->key_name = string_copy(settings_get(section, "key", NULL));
    if (order->key_name != NULL) {
        PASS(blame(section, "key", name_check("key name", order->key_name, err), err));
    }
    PASS(settings_flag(section, "lazy", &order->lazy, err));
    PASS(settings_number(section, "max_items_per_second", 0, INT32_MAX, &order->caps.items, err));
    return settings_bytes(section, "max_bytes_per_second", 0, INT64_MAX, &order->caps.bytes, err);
}

static status read_age(const settings *section, const char *key, schedule *plan, error *err)
{
    PASS(settings_duration(section, key, &plan->max_age_us, err));
    if (plan->max_age_us < SECOND_US) {
        return SETTINGS_FAIL(section, key, err, "%s must be at least 1s", key);
    }
    plan->spread_us = plan->max_age_us / SPREADS_PER_MAX_AGE;
    return ST_OK;
}

/* It takes the built-in schedule's place, so it must leave no key out. */
static status read_own_ages(const settings *section, schedule *plan, error *err)
{
    static const char *const UNFIT[] = {"tenants", "key", "spread"};

    if (plan->order.kind != &ROTATE_DEK) {
        return SETTINGS_FAIL(section, "max_age", err, "max_age = own is for rotate-dek");
    }
    for (size_t i = 0; i < COUNT_OF(UNFIT); i++) {
        if (is_given(section, UNFIT[i])) {
            return SETTINGS_FAIL(section, UNFIT[i], err, "max_age = own takes no \"%s\"", UNFIT[i]);
        }
    }
    plan->order.only_due = true;
    return ST_OK;
}

static status read_times(const settings *section, schedule *plan, error *err)
{
    plan->cron_text = settings_get(section, "cron", NULL);
    if ((plan->cron_text != NULL) == is_given(section, "max_age")) {
        settings_blame(section, "cron", err, "a schedule needs either max_age or cron");
        error_hint(err, "for example max_age = 30d, or cron = 30 3 * * sun");
        return ST_USAGE;
    }
    if (plan->cron_text != NULL) {
        PASS(blame(section, "cron", cron_parse(plan->cron_text, &plan->times, err), err));
    } else if (text_equal(settings_get(section, "max_age", NULL), "own")) {
        PASS(read_own_ages(section, plan, err));
    } else {
        PASS(read_age(section, "max_age", plan, err));
    }

    if (is_given(section, "spread") &&
        !(schedule_watches_keys(plan) && kind_has(plan->order.kind, TAKES_MANY))) {
        return SETTINGS_FAIL(section, "spread", err,
                             "spread is for rotate-dek and rotate-kek with max_age");
    }
    PASS(settings_duration(section, "spread", &plan->spread_us, err));

    plan->window_text = settings_get(section, "window", NULL);
    if (plan->window_text != NULL && !time_window_parse(plan->window_text, &plan->window)) {
        settings_blame(section, "window", err, "window is not two different times of the day");
        error_hint(err, "write it in UTC, such as 22:00-04:00");
        return ST_USAGE;
    }
    return ST_OK;
}

static status define(schedule *plan, error *err)
{
    uint8_t digest[REQUEST_DIGEST_SIZE];
    SCOPED(buf) work = {0};
    PASS(request_digest(&plan->order, digest, err));
    hex_encode(span_of(digest, sizeof digest), &work);

    AUTO(json_t) fields = json_pack(
        "{s:s, s:I, s:I, s:b, s:I, s:I, s:s*, s:s*}", "work", buf_text(&work), "max_items",
        (json_int_t)plan->order.caps.items, "max_bytes", (json_int_t)plan->order.caps.bytes,
        "follow_up", plan->follows_up, "max_age", (json_int_t)plan->max_age_us, "spread",
        (json_int_t)plan->spread_us, "cron", plan->cron_text, "window", plan->window_text);
    if (plan->order.only_due) {
        json_object_set_new(fields, "own_ages", json_true());
    }
    plan->definition = json_to_text(fields);
    return ST_OK;
}

static schedule *add_schedule(schedule_list *list, const char *name)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof(schedule));
    list->at[list->count] = (schedule){.name = string_copy(name)};
    return &list->at[list->count++];
}

static status check_kind(const keyring *ring, const job_kind *kind, error *err)
{
    PASS(admission_check_kind(ring, kind, err));
    if (admission_check_offline(ring, kind, false, err) != ST_OK) {
        error_hint(err, "so it cannot be scheduled");
        return ST_USAGE;
    }
    return ST_OK;
}

static status read_schedule(const settings *section, const keyring *ring, schedule_list *list,
                            error *err)
{
    PASS(settings_allow(section, KEYS, NULL, err));
    if (strlen(section->name) > SCHEDULE_NAME_MAX_SIZE) {
        return SETTINGS_FAIL(section, "", err, "a schedule's name has at most %d bytes",
                             SCHEDULE_NAME_MAX_SIZE);
    }
    schedule *plan = add_schedule(list, section->name);
    PASS(read_order(section, &plan->order, err));
    PASS(blame(section, "kind", check_kind(ring, plan->order.kind, err), err));
    PASS(read_times(section, plan, err));
    PASS(settings_flag(section, "follow_up", &plan->follows_up, err));
    if (strcmp(plan->name, BUILT_IN_NAME) == 0 && plan->order.kind != &ROTATE_INTERMEDIATE) {
        return SETTINGS_FAIL(section, "kind", err,
                             "the name \"" BUILT_IN_NAME "\" is kept for rotate-intermediate");
    }
    if (strcmp(plan->name, OWN_AGES_SCHEDULE) == 0 && !plan->order.only_due) {
        return SETTINGS_FAIL(section, "", err,
                             "the name \"" OWN_AGES_SCHEDULE "\" is kept for max_age = own");
    }
    if (plan->order.only_due && ring->traits.application != NULL) {
        return SETTINGS_FAIL(section, "max_age", err, "the profile %s has no named keys",
                             ring->traits.application);
    }
    return define(plan, err);
}

static status add_built_in(const settings *section, const keyring *ring, schedule_list *list,
                           error *err)
{
    const char *age = settings_get(section, BUILT_IN_KEY, NULL);
    if (text_equal(age, "off") || text_equal(age, "0")) {
        return ST_OK;
    }
    const status allowed = admission_check_kind(ring, &ROTATE_INTERMEDIATE, err);
    if (allowed != ST_OK) {
        return age == NULL ? ST_OK : blame(section, BUILT_IN_KEY, allowed, err);
    }
    for (size_t i = 0; i < list->count; i++) {
        if (list->at[i].order.kind != &ROTATE_INTERMEDIATE) {
            continue;
        }
        if (age == NULL) {
            return ST_OK;
        }
        return SETTINGS_FAIL(section, BUILT_IN_KEY, err,
                             "[schedule %s] rotates the intermediate key too; keep one of them",
                             list->at[i].name);
    }
    schedule *plan = add_schedule(list, BUILT_IN_NAME);
    plan->order.kind = &ROTATE_INTERMEDIATE;
    plan->max_age_us = DAY_US;
    PASS(read_age(section, BUILT_IN_KEY, plan, err));
    return define(plan, err);
}

static status add_own_ages(const keyring *ring, schedule_list *list, error *err)
{
    bool is_wanted = ring->traits.application == NULL;
    for (size_t i = 0; i < list->count; i++) {
        is_wanted = is_wanted && !list->at[i].order.only_due;
    }
    if (!is_wanted) {
        return ST_OK;
    }
    schedule *plan = add_schedule(list, OWN_AGES_SCHEDULE);
    plan->order = (request){.kind = &ROTATE_DEK, .all = true, .only_due = true};
    plan->is_silent = true;
    return define(plan, err);
}

status schedule_list_read(settings *const *sections, size_t count, const keyring *ring,
                          schedule_list *list, error *err)
{
    const settings *main_section = NULL;
    for (size_t i = 0; i < count; i++) {
        if (strcmp(sections[i]->kind, "schedule") == 0) {
            PASS(read_schedule(sections[i], ring, list, err));
        } else if (strcmp(sections[i]->kind, "keyturn") == 0) {
            main_section = sections[i];
        }
    }
    PASS(main_section != NULL ? add_built_in(main_section, ring, list, err) : ST_OK);
    return add_own_ages(ring, list, err);
}
