/*
 * A format is a way to lay out an encrypted item: it names the item's key, and streams both ways.
 *
 * One that has settings is the first member of a struct that holds them. It does not change once it
 * is made, and all threads share it. For values that fit in memory, see whole_format.h.
 */
#pragma once

#include "kms/keyring.h"
#include "storage/item.h"

/* What is known of an item before it is read through. All of it is borrowed. */
typedef struct {
    const char *tenant;
    const char *name;
    uint64_t size;
    attribute_list attributes;

    /* Its first bytes: see head_size. They may be gone once the first feed has begun. */
    span head;
} item_view;

static inline item_view item_view_of(const item *subject, span head)
{
    return (item_view){subject->tenant, subject->name, subject->size, subject->attributes, head};
}

typedef enum {
    HEAD_SEALED,  /* in this format, under the key that is claimed */
    HEAD_FOREIGN, /* not in this format; id is what stands where a key id would, if anything */
    HEAD_DAMAGED, /* starts as this format does, but cannot be read */
    HEAD_EXEMPT,  /* the application never encrypts it, so it is skipped as an empty item is */
} head_verdict;

/* Which key an item says that it is under. Starts zeroed. */
typedef struct {
    key_id id;

    /* In place of id, one of these: the key's alias; or, where items name no key, the name of the
     * tenant's active key that they are all under. */
    span alias;
    const char *active_name;

    int64_t version; /* in place of all those, in a format that has key_names */

    const char *problem; /* static text, for an item that is foreign or damaged */
} key_claim;

/* One item on its way from one key to another. A NULL key stands for plaintext on that side. */
typedef struct {
    item_view item;
    const data_key *from;
    const data_key *to;

    /* It comes from outside any source: it has no head or attributes, and is fed only once. */
    bool is_new;

    /* Starts empty. What opening learns and sealing must keep, such as the associated data. */
    buf *memo;
} recoding;

typedef enum {
    STREAM_SEAL,
    STREAM_OPEN,
} stream_direction;

typedef struct format format;

struct format {
    /* How many first bytes a view must hold, if the item has them; 0 for ITEM_HEAD_SIZE. */
    size_t head_size;

    /* Opening writes bytes that are known to be sound only once last has been written. */
    bool authenticates_late;

    /* An item that has lost its attributes looks like plaintext, so no proof may pass over that. */
    bool may_pass_for_plaintext;

    /*
     * Asked before each page of items is rewritten, for a format whose tags cannot show that its
     * settings are right. ST_REFUSED unless it is sure of them. May be NULL.
     */
    status (*check_rewrite)(const format *layout, keyring *ring, error *err);

    /*
     * For an application with a key for each group of items, and so too many to load: appends the
     * one or two names that an item's key could have. The first that exists is used, and neither is
     * retired. The view may have no head. May be NULL.
     */
    void (*key_names)(const format *layout, const item_view *view, names *choices);

    /* Judges an item that is not empty. */
    head_verdict (*identify)(const format *layout, const item_view *view, key_claim *claim);

    /* Exact for a sound item: what it opens to under from, and what plaintext seals to under to. */
    uint64_t (*plain_size)(const format *layout, const recoding *job);
    uint64_t (*sealed_size)(const format *layout, const recoding *job, uint64_t plain_size);

    /* A stream belongs to one thread, and is worth keeping for many items. */
    void *(*stream_new)(const format *layout);
    void (*stream_free)(void *stream);

    /*
     * Begins an item. The keys have their material; they and job last until the item ends.
     * ST_CORRUPT, here or from feed, is about this item alone.
     */
    status (*start)(void *stream, stream_direction direction, const recoding *job, error *err);

    /*
     * Takes the item in pieces of any size. Opening writes only bytes that have authenticated,
     * unless authenticates_late, and is ST_CORRUPT at the first that do not. It never writes last
     * for an item that is not sound.
     */
    status (*feed)(void *stream, span bytes, bool last, sink out, error *err);

    /*
     * The attributes that a sealing stream's item must be given, lent until its next start or
     * rewind. Those of new items depend only on the key. May be NULL.
     *
     * If they depend on the sealed bytes, it sets *needs_rehearsal. Then the whole item is fed and
     * the result dropped, both streams are rewound, and this is asked again. The second feeding
     * must give the same bytes, or fail before it writes last.
     */
    attribute_list (*attributes)(void *stream, bool *needs_rehearsal);
    void (*rewind)(void *stream);
};
