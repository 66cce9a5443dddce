#include "jobs/key_report.h"

#include "base/tenant.h"
#include "kms/catalog.h"

static int by_name_and_version(const void *a, const void *b)
{
    const data_key *first = *(const data_key *const *)a;
    const data_key *second = *(const data_key *const *)b;
    const int order = span_compare(span_of_text(first->name), span_of_text(second->name));
    return order != 0 ? order
                      : (first->version > second->version) - (first->version < second->version);
}

static json_t *dek_json(const data_key *key, bool is_native)
{
    static const char *const COPIES[] = {
        [COPIES_NONE] = "none",
        [COPIES_OUTSIDE] = "outside",
        [COPIES_REWRITTEN] = "rewritten",
    };

    json_t *entry = json_pack("{s:s, s:s, s:I, s:s, s:b}", "key_id", key_id_format(&key->id).text,
                              "name", key->name, "version", (json_int_t)key->version, "state",
                              key_state_name(key->state), "erased", key->erased);
    if (key->alias != NULL) {
        json_object_set_new(entry, "alias", json_text(key->alias));
    }
    json_object_set_new(entry, "created_at", json_time(key->created_us));
    json_object_set_new(entry, "cutoff", json_time(key->cutoff_us));
    json_object_set_new(entry, "retired_at", json_time(key->retired_us));
    if (is_native) {
        json_object_set_new(entry, "purpose", json_string(key_purpose_name(key->purpose)));
        json_object_set_new(entry, "copies", json_string(COPIES[key->copies]));
    }
    return entry;
}

static json_t *deks_json(key_list *keys, bool is_native)
{
    json_t *list = json_array();
    if (keys->count > 0) {
        qsort(keys->at, keys->count, sizeof(data_key *), by_name_and_version);
    }
    for (size_t i = 0; i < keys->count; i++) {
        json_array_append_new(list, dek_json(keys->at[i], is_native));
    }
    return list;
}

static json_t *keks_json(const parent_list *keys)
{
    json_t *list = json_array();
    for (size_t i = 0; i < keys->count; i++) {
        const parent_key *key = &keys->at[i];
        json_array_append_new(
            list, json_pack("{s:I, s:s, s:o}", "version", (json_int_t)key->version, "state",
                            key_state_name(key->state), "created_at", json_time(key->created_us)));
    }
    return list;
}

status key_report(const workspace *space, const char *tenant, json_t **report, error *err)
{
    keyring *ring = space->ring;
    const bool is_native = ring->traits.application == NULL;
    SCOPED(names) one = {0};
    SCOPED(parent_list) keks = {0};
    SCOPED(key_list) deks = {0};
    json_t *named = NULL;
    names_add(&one, tenant);

    PASS(tenant_check(tenant, err));
    PASS(keyring_require_tenants(ring, &one, TENANTS_ON_FILE, err));
    PASS(ring->parents(ring, LEVEL_KEK, &one, &keks, err));
    PASS(ring->keys(ring, &(key_query){.tenants = &one}, &deks, err));
    PASS(is_native ? catalog_list(space->keeper, tenant, NULL, &named, err) : ST_OK);
    *report = json_pack("{s:s, s:o, s:o, s:o*}", "tenant", tenant, "keks", keks_json(&keks), "deks",
                        deks_json(&deks, is_native), "named_keys", named);
    return ST_OK;
}
