/*
 * Transit ignores "context" unless the key is derived, and older servers ignore "associated_data".
 * So what is encrypted is the key followed by the context, which unwrap compares.
 */
#include "kms/transit/root.h"

#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "kms/root_envelope.h"
#include "kms/transit/server.h"
#include "kms/transit/transit.h"

#define TYPE "transit"

enum {
    FACT_ADDRESS,
    FACT_NAMESPACE,
    FACT_MOUNT,
    FACT_KEY,
    FACT_MOUNT_ID, /* empty if the key's absence would prove nothing */
    FACT_CREATED,  /* of the version that was used */
    FACT_COUNT,
};

typedef struct {
    transit *engine;
    char *key;
} transit_root;

static void root_close(void *self)
{
    transit_root *root = self;
    if (root->engine != NULL) {
        transit_free(root->engine);
    }
    free(root->key);
    free(root);
}

DEFINE_AUTO(transit_root, root_close)

static status root_open(const settings *section, void **self, error *err)
{
    AUTO(transit_root) root = memory_new(1, sizeof *root);
    const char *name = NULL;
    PASS(transit_open(section, &root->engine, err));
    PASS(settings_require(section, "key", &name, err));
    PASS(vault_read_path(section, "key", name, &root->key, err));
    if (strchr(name, '/') != NULL) {
        return SETTINGS_FAIL(section, "key", err, "key takes a bare name; a path goes in mount");
    }
    *self = TAKE(root);
    return ST_OK;
}

/* To callers, ST_NOT_FOUND would be about a tenant. */
static status blame_config(const transit_root *root, status result, error *err)
{
    if (result != ST_NOT_FOUND) {
        return result;
    }
    error_hint(err,
               "check \"key\", \"mount\" and \"namespace\"; `bao write -f %s/keys/%s` makes a key "
               "for a new root",
               transit_where(root->engine).mount, root->key);
    return ST_USAGE;
}

static status write_header(const transit_root *root, http_loop *loop, const transit_key *key,
                           buf *out, error *err)
{
    SCOPED(buf) mount_id = {0};
    if (!key->may_have_copies) {
        /* A server that will not name its mount still makes a good root. */
        const status result = transit_identify(root->engine, loop, &mount_id, err);
        PASS(result == ST_USAGE ? ST_OK : result);
    }
    const transit_place place = transit_where(root->engine);
    AUTO(char) created = string_format("%" PRId64, transit_key_created(key, key->latest_version));
    const char *const facts[FACT_COUNT] = {
        place.address, place.namespace, place.mount, root->key, buf_text(&mount_id), created,
    };
    envelope_begin(TYPE, facts, FACT_COUNT, out);
    return ST_OK;
}

static status root_seal(void *self, span context, const secret *key, buf *out, error *err)
{
    const transit_root *root = self;
    AUTO(http_loop) loop = transit_borrow_loop(root->engine);
    SCOPED(transit_key) parent = {0};
    PASS(blame_config(root, transit_key_read(root->engine, loop, root->key, &parent, err), err));
    if (!parent.authenticates) {
        return FAIL_HINT(err, ST_REFUSED, "make a key of the type aes256-gcm96",
                         "the Transit key \"%s\" is not an authenticating cipher's", root->key);
    }

    SCOPED(buf) header = {0};
    SCOPED(buf) plain = {0};
    PASS(write_header(root, loop, &parent, &header, err));
    buf_append(&plain, secret_span(key));
    buf_append(&plain, buf_span(&header));
    buf_append(&plain, context);

    transit_item item = {.context = context, .input = buf_span(&plain)};
    const transit_batch batch = {TRANSIT_ENCRYPT, root->key, parent.latest_version, &item, 1};
    const status result = transit_run(root->engine, loop, &batch, err);
    SCOPED(buf) sealed = item.output;
    PASS(blame_config(root, result, err));
    buf_append(out, buf_span(&header));
    buf_append(out, buf_span(&sealed));
    return ST_OK;
}

static bool names_this_key(const transit_root *root, const root_envelope *envelope)
{
    const transit_place place = transit_where(root->engine);
    return text_equal(envelope->facts[FACT_NAMESPACE], place.namespace) &&
           text_equal(envelope->facts[FACT_MOUNT], place.mount) &&
           text_equal(envelope->facts[FACT_KEY], root->key);
}

static status root_unseal(void *self, span context, span wrapped, secret **key, error *err)
{
    const transit_root *root = self;
    root_envelope envelope;
    PASS(envelope_read(wrapped, TYPE, FACT_COUNT, &envelope, err));

    AUTO(http_loop) loop = transit_borrow_loop(root->engine);
    transit_item item = {.context = context, .input = envelope.sealed};
    const transit_batch batch = {TRANSIT_DECRYPT, root->key, 0, &item, 1};
    const status result = transit_run(root->engine, loop, &batch, err);
    SCOPED(buf) plain = item.output;
    PASS(blame_config(root, result, err));
    if (item.outcome == TRANSIT_TOO_OLD && names_this_key(root, &envelope)) {
        return FAIL_HINT(err, ST_USAGE, "lower the key's min_decryption_version again",
                         "version %" PRId64 " of the Transit key \"%s\" is needed, but disabled",
                         transit_version_of(envelope.sealed), root->key);
    }

    span rest = buf_span(&plain);
    const span bytes = span_take(&rest, KEY_SIZE);
    if (item.outcome != TRANSIT_DONE ||
        !span_equal(span_take(&rest, envelope.header.size), envelope.header) ||
        !span_equal(rest, context)) {
        return envelope_reject(err);
    }
    *key = secret_new();
    memcpy((*key)->bytes, bytes.data, KEY_SIZE);
    return ST_OK;
}

/* Later versions of a key wrap other things, so it lives even if this version has been trimmed. */
static root_fate fate_of_present(const transit_key *key, const root_envelope *envelope)
{
    const int64_t version = transit_version_of(envelope->sealed);
    const int64_t created = transit_key_created(key, version);
    int64_t recorded = 0;
    if (version > key->latest_version ||
        !text_to_number(envelope->facts[FACT_CREATED], &recorded)) {
        return ROOT_UNKNOWN;
    }
    return created != 0 && recorded != 0 && created != recorded ? ROOT_GONE : ROOT_ALIVE;
}

static status root_look(void *self, span context, span wrapped, root_fate *fate, error *err)
{
    (void)context;
    const transit_root *root = self;
    root_envelope envelope;
    *fate = ROOT_UNKNOWN;
    if (envelope_read(wrapped, TYPE, FACT_COUNT, &envelope, err) != ST_OK ||
        !names_this_key(root, &envelope) ||
        !text_equal(envelope.facts[FACT_ADDRESS], transit_where(root->engine).address)) {
        return ST_OK;
    }

    AUTO(http_loop) loop = transit_borrow_loop(root->engine);
    SCOPED(transit_key) key = {0};
    const status found = transit_key_read(root->engine, loop, root->key, &key, err);
    PASS(found == ST_NOT_FOUND ? ST_OK : found);
    const root_fate seen = found == ST_OK ? fate_of_present(&key, &envelope) : ROOT_GONE;
    if (seen != ROOT_GONE) {
        *fate = seen;
        return ST_OK;
    }

    /* The mount may have been moved, with the key in it, and another put in its place. */
    SCOPED(buf) mount_id = {0};
    if (envelope.facts[FACT_MOUNT_ID][0] != '\0') {
        PASS(transit_identify(root->engine, loop, &mount_id, err));
        if (text_equal(buf_text(&mount_id), envelope.facts[FACT_MOUNT_ID])) {
            *fate = ROOT_GONE;
        }
    }
    return ST_OK;
}

const root_driver TRANSIT_ROOT = {
    .type = TYPE,
    .keys = (const char *const[]){"key", TRANSIT_SETTINGS, NULL},
    .open = root_open,
    .close = root_close,
    .wrap = root_seal,
    .unwrap = root_unseal,
    .inspect = root_look,
};
