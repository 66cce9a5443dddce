/* receipt, and root destroyed: the evidence of erasures. */
#include <inttypes.h>
#include <stdio.h>

#include "base/tenant.h"
#include "base/text_file.h"
#include "jobs/erasure/receipt.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/output.h"
#include "worker/receipt_view.h"

enum {
    PEM_MAX_SIZE = 64 << 10
};

static const flag FLAG_PUBLIC_KEY = {"public-key", "PEM",
                                     "the file with the installation's public key"};
static const flag FLAG_REQUEST = {"id", "REQUEST_ID", "the receipt of that request"};

/* With no flag, the tenant's own erasure comes before that of any one key. The first order counts.
 */
static json_t *choose_receipt(const json_t *receipts, const char *key_name)
{
    json_t *chosen = NULL;
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        json_t *receipt = json_array_get(receipts, i);
        if (text_equal(json_get_text(statement_of(receipt), "key"), key_name)) {
            return receipt;
        }
        chosen = key_name == NULL ? receipt : NULL;
    }
    return chosen;
}

static status run_show(invocation *call, error *err)
{
    const workspace *space = NULL;
    const record_query query = {TYPE_RECEIPT, call->operands.at[0], flag_text(call, &FLAG_REQUEST),
                                .only_latest = true};
    size_t finalised = 0;
    AUTO(json_t) receipts = NULL;
    PASS(tenant_check(query.tenant, err));
    if (query.request_id != NULL) {
        PASS(name_check("request id", query.request_id, err));
    }
    PASS(invocation_connect(call, &space, err));
    PASS(receipts_finalise(space, query.tenant, &finalised, err));
    PASS(journal_find(space->book, &query, &receipts, err));

    json_t *chosen = choose_receipt(receipts, flag_text(call, &FLAG_KEY));
    if (chosen == NULL) {
        return FAIL_HINT(
            err, ST_NOT_FOUND,
            "a shred issues one once it has destroyed the keys; see `keyturn jobs list`",
            "there is no such receipt for the tenant \"%s\"", query.tenant);
    }
    invocation_answer(call, json_incref(chosen), receipt_view_print);
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        if (json_array_get(receipts, i) != chosen) {
            say_aside("there is another receipt, for --id %s",
                      json_get_text(statement_of(json_array_get(receipts, i)), "request_id"));
        }
    }
    return ST_OK;
}

static void print_verified(const json_t *result)
{
    say("the signature is good");
    receipt_view_print(result);
}

static status run_verify(invocation *call, error *err)
{
    const char *path = call->operands.at[0];
    const char *key_path = flag_text(call, &FLAG_PUBLIC_KEY);
    if (key_path == NULL) {
        return FAIL_HINT(
            err, ST_USAGE,
            "get it from the installation's operator, who has `keyturn receipt public-key`",
            "`keyturn receipt verify` needs --public-key");
    }
    public_keys keys;
    SCOPED(buf) pem = {0};
    SCOPED(buf) text = {0};
    AUTO(json_t) document = NULL;
    PASS(text_file_load(key_path, PEM_MAX_SIZE, &pem, err));
    TRY(public_keys_from_pem(buf_span(&pem), &keys, err), err, "%s", key_path);
    PASS(text_file_load(path, (size_t)4 * STATEMENT_MAX_SIZE, &text, err));
    TRY(statement_open(buf_span(&text), &keys, &document, err), err, "%s", path);

    const char *type = json_get_text(statement_of(document), "type");
    if (!text_equal(type, TYPE_RECEIPT)) {
        return FAIL(err, ST_CORRUPT, "%s is signed, but is no receipt: it is a %s", path, type);
    }
    invocation_answer(call,
                      json_pack("{s:b, s:O}", "valid", true, "statement", statement_of(document)),
                      print_verified);
    return ST_OK;
}

static void print_pem(const json_t *result)
{
    (void)fputs(json_get_text(result, "public_key"), stdout);
}

static status run_public_key(invocation *call, error *err)
{
    const workspace *space = NULL;
    public_keys keys;
    SCOPED(buf) pem = {0};
    PASS(invocation_connect(call, &space, err));
    PASS(journal_public_keys(space->book, &keys, err));
    PASS(public_keys_to_pem(&keys, &pem, err));
    invocation_answer(call, json_pack("{s:s}", "public_key", buf_text(&pem)), print_pem);
    return ST_OK;
}

static void print_published(const json_t *result)
{
    const int64_t written = json_get_number(result, "written");
    say("%s has the mark and every record that the database has; %" PRId64 " had to be written",
        json_get_text(result, "place"), written);
}

static status run_publish(invocation *call, error *err)
{
    const workspace *space = NULL;
    size_t written = 0;
    PASS(invocation_connect(call, &space, err));
    PASS(journal_publish(space->book, &written, err));
    invocation_answer(call,
                      json_pack("{s:o, s:I}", "place",
                                json_text(archive_location(call->loaded->receipts)), "written",
                                (json_int_t)written),
                      print_published);
    return ST_OK;
}

static void print_destroyed(const json_t *result)
{
    const int64_t count = json_get_number(result, "receipts_finalised");
    say("the root \"%s\" is destroyed, %s; %" PRId64 " receipt%s became final",
        json_get_text(result, "root"),
        text_equal(json_get_text(result, "evidence"), "provider") ? "as its provider says"
                                                                  : "as attested",
        count, text_plural((uint64_t)count));
}

static status run_root_destroyed(invocation *call, error *err)
{
    const workspace *space = NULL;
    const char *name = call->operands.at[0];
    root_record record;
    size_t finalised = 0;
    PASS(name_check("root name", name, err));
    PASS(invocation_connect(call, &space, err));
    PASS(space->ring->check_root(space->ring, NULL, err));
    PASS(custody_attest_root(space->keeper, name, err));
    PASS(custody_root(space->keeper, name, false, &record, err));
    PASS(receipts_finalise(space, NULL, &finalised, err));
    invocation_answer(call,
                      json_pack("{s:s, s:s, s:I}", "root", name, "evidence",
                                record.attester[0] != '\0' ? "attested" : "provider",
                                "receipts_finalised", (json_int_t)finalised),
                      print_destroyed);
    return ST_OK;
}

const command COMMAND_RECEIPT_SHOW = {
    .name = "receipt show",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_KEY, &FLAG_REQUEST),
    .summary = "Show the receipt of an erasure",
    .details = "With --json it prints the signed document, to hand to an auditor.",
    .example = "receipt show acme --json > acme.json",
    .run = run_show,
};

const command COMMAND_RECEIPT_VERIFY = {
    .name = "receipt verify",
    .operands = "FILE --public-key PEM",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_PUBLIC_KEY),
    .summary = "Check a receipt's signature",
    .details = "It needs no config and no database.",
    .example = "receipt verify acme.json --public-key keyturn.pem",
    .run = run_verify,
};

const command COMMAND_RECEIPT_PUBLIC_KEY = {
    .name = "receipt public-key",
    .summary = "Print the key that checks receipts",
    .details = "After a recovery there are several: the new one first, then the former ones.",
    .example = "receipt public-key > keyturn.pem",
    .run = run_public_key,
};

const command COMMAND_RECEIPT_PUBLISH = {
    .name = "receipt publish",
    .summary = "Mark a new place for receipts, and fill it",
    .details = "It writes what the database has. After a restore that may not be everything, so\n"
               "use it only if the old place is lost for good, or is known to hold no more.",
    .example = "receipt publish",
    .run = run_publish,
};

const command COMMAND_ROOT_DESTROYED = {
    .name = "root destroyed",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Attest that every copy of an old root is gone",
    .details = "Receipts that waited only for it become final, and name you as the witness.",
    .example = "root destroyed main",
    .run = run_root_destroyed,
};
