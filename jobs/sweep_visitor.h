/* The visitor that carries out a sweep's decisions on one page of items. */
#pragma once

#include "jobs/sweep.h"

/* What the last look at an item saw and chose. */
typedef struct {
    content_kind content;
    sweep_action action;
    const data_key *from;
    const data_key *rival; /* in a proof: it may be under this instead, so it holds both */
    const data_key *to;
    uint64_t new_size;
} finding;

typedef struct sweep_visit sweep_visit;

/* Fetches the keys of the items' tenants. Everything given must outlive it. */
status sweep_visit_new(task *work, const sweeper *rules, source *store, const item_list *items,
                       sweep_visit **out, error *err);
void sweep_visit_free(sweep_visit *visit);
DEFINE_AUTO(sweep_visit, sweep_visit_free)

/* With yields, the visit stops as soon as the job gets a rate cap. */
visitor sweep_visit_guest(sweep_visit *visit, bool yields);

const finding *sweep_visit_finding(const sweep_visit *visit, size_t index);
