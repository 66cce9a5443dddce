#include "kms/key_shelf.h"

#include <stdatomic.h>
#include <string.h>

enum {
    REFUSALS_AT_MOST = 1024
};

struct kept_key {
    atomic_size_t shares;
    data_key *key;
};

key_loan key_loan_new(data_key *key, int64_t until_us)
{
    kept_key *kept = memory_new(1, sizeof *kept);
    atomic_init(&kept->shares, 1);
    kept->key = key;
    return (key_loan){key, until_us, kept};
}

key_loan key_loan_share(const key_loan *loan)
{
    atomic_fetch_add(&loan->kept->shares, 1);
    return *loan;
}

void key_loan_clear(key_loan *loan)
{
    if (loan->kept != NULL && atomic_fetch_sub(&loan->kept->shares, 1) == 1) {
        data_key_free(loan->kept->key);
        free(loan->kept);
    }
    *loan = (key_loan){0};
}

void key_shelf_init(key_shelf *shelf, size_t capacity)
{
    *shelf = (key_shelf){
        .bucket_count = capacity + REFUSALS_AT_MOST,
        .keys.capacity = capacity,
        .refusals.capacity = REFUSALS_AT_MOST,
    };
    shelf->buckets = memory_new(shelf->bucket_count, sizeof *shelf->buckets);
    arc4random_buf(&shelf->seed, sizeof shelf->seed);
    TAILQ_INIT(&shelf->keys.entries);
    TAILQ_INIT(&shelf->refusals.entries);
}

static void entry_free(shelf_entry *entry)
{
    LIST_REMOVE(entry, in_bucket);
    key_loan_clear(&entry->held);
    free((char *)entry->ask.tenant);
    free((char *)entry->ask.name);
    free(entry->message);
    free(entry->hint);
    free(entry);
}

void key_shelf_clear(key_shelf *shelf)
{
    for (size_t i = 0; i < shelf->bucket_count; i++) {
        shelf_entry *next = LIST_FIRST(&shelf->buckets[i]);
        while (next != NULL) {
            shelf_entry *entry = next;
            next = LIST_NEXT(entry, in_bucket);
            entry_free(entry);
        }
    }
    free(shelf->buckets);
}

/* FNV-1a, folded so that the low bits depend on all the others. */
static uint64_t hash_more(uint64_t hash, span bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        hash = (hash ^ bytes.data[i]) * UINT64_C(0x100000001b3);
    }
    return hash ^ hash >> 32;
}

uint64_t key_shelf_hash(const key_shelf *shelf, span bytes)
{
    return hash_more(shelf->seed, bytes);
}

static span subject_of(const key_ask *ask)
{
    return ask->id != NULL ? key_id_span(ask->id) : span_of_text(ask->name);
}

/* Without the variant, so that all the variants of an ask are in one bucket. */
static uint64_t hash_ask(const key_shelf *shelf, const key_ask *ask)
{
    return hash_more(key_shelf_hash(shelf, span_of_text(ask->tenant)), subject_of(ask));
}

static struct shelf_bucket *bucket_of(const key_shelf *shelf, uint64_t hash)
{
    return &shelf->buckets[hash % shelf->bucket_count];
}

static bool is_for(const shelf_entry *entry, const key_ask *ask, uint64_t hash)
{
    return entry->hash == hash && (entry->ask.id != NULL) == (ask->id != NULL) &&
           span_equal(subject_of(&entry->ask), subject_of(ask)) &&
           strcmp(entry->ask.tenant, ask->tenant) == 0;
}

shelf_entry *key_shelf_find(const key_shelf *shelf, const key_ask *ask)
{
    const uint64_t hash = hash_ask(shelf, ask);
    shelf_entry *entry = LIST_FIRST(bucket_of(shelf, hash));
    while (entry != NULL && (entry->ask.variant != ask->variant || !is_for(entry, ask, hash))) {
        entry = LIST_NEXT(entry, in_bucket);
    }
    return entry;
}

shelf_entry *key_shelf_find_or_add(key_shelf *shelf, const key_ask *ask)
{
    shelf_entry *entry = key_shelf_find(shelf, ask);
    if (entry != NULL) {
        return entry;
    }
    entry = memory_new(1, sizeof *entry);
    entry->ask = (key_ask){.tenant = string_copy(ask->tenant), .variant = ask->variant};
    if (ask->id != NULL) {
        entry->id = *ask->id;
        entry->ask.id = &entry->id;
    } else {
        entry->ask.name = string_copy(ask->name);
    }
    entry->hash = hash_ask(shelf, ask);
    LIST_INSERT_HEAD(bucket_of(shelf, entry->hash), entry, in_bucket);
    return entry;
}

static bool holds_nothing(const shelf_entry *entry)
{
    return entry->held.key == NULL && entry->refused_until_us == 0;
}

static void empty(key_shelf *shelf, shelf_entry *entry)
{
    if (holds_nothing(entry)) {
        return;
    }
    shelf_row *row = entry->held.key != NULL ? &shelf->keys : &shelf->refusals;
    TAILQ_REMOVE(&row->entries, entry, in_row);
    row->count--;
    key_loan_clear(&entry->held);
    entry->refused_until_us = 0;
}

void key_shelf_tidy(shelf_entry *entry)
{
    if (holds_nothing(entry) && !entry->is_fetching && !entry->is_queued && entry->waiters == 0) {
        entry_free(entry);
    }
}

void key_shelf_drop(key_shelf *shelf, shelf_entry *entry)
{
    empty(shelf, entry);
    key_shelf_tidy(entry);
}

static void join_row(key_shelf *shelf, shelf_row *row, shelf_entry *entry)
{
    empty(shelf, entry);
    if (row->count == row->capacity) {
        key_shelf_drop(shelf, TAILQ_FIRST(&row->entries));
    }
    TAILQ_INSERT_TAIL(&row->entries, entry, in_row);
    row->count++;
}

void key_shelf_keep(key_shelf *shelf, shelf_entry *entry, const key_loan *loan)
{
    join_row(shelf, &shelf->keys, entry);
    entry->held = key_loan_share(loan);
}

void key_shelf_refuse(key_shelf *shelf, shelf_entry *entry, int64_t until_us)
{
    join_row(shelf, &shelf->refusals, entry);
    entry->refused_until_us = until_us;
}

void key_shelf_touch(key_shelf *shelf, shelf_entry *entry)
{
    TAILQ_REMOVE(&shelf->keys.entries, entry, in_row);
    TAILQ_INSERT_TAIL(&shelf->keys.entries, entry, in_row);
}

void key_shelf_drop_key(key_shelf *shelf, const key_ask *ask, const key_id *id)
{
    const uint64_t hash = hash_ask(shelf, ask);
    shelf_entry *next = LIST_FIRST(bucket_of(shelf, hash));
    while (next != NULL) {
        shelf_entry *entry = next;
        next = LIST_NEXT(entry, in_bucket);
        if (entry->held.key != NULL && is_for(entry, ask, hash) &&
            span_equal(key_id_span(&entry->held.key->id), key_id_span(id))) {
            key_shelf_drop(shelf, entry);
        }
    }
}

int64_t key_shelf_expire(key_shelf *shelf, shelf_row *row, int64_t now_us)
{
    int64_t soonest_us = INT64_MAX;
    shelf_entry *next = TAILQ_FIRST(&row->entries);
    while (next != NULL) {
        shelf_entry *entry = next;
        next = TAILQ_NEXT(entry, in_row);

        const int64_t until_us = MAX_OF(entry->held.until_us, entry->refused_until_us);
        if (until_us <= now_us) {
            key_shelf_drop(shelf, entry);
        } else {
            soonest_us = MIN_OF(soonest_us, until_us);
        }
    }
    return soonest_us;
}
