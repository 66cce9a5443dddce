#include "worker/commands/order.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/actor.h"
#include "base/clock.h"
#include "base/tenant.h"
#include "jobs/admission.h"
#include "jobs/control.h"
#include "jobs/preview.h"
#include "jobs/queue.h"
#include "jobs/root_check.h"
#include "worker/commands/flags.h"
#include "worker/follow.h"
#include "worker/job_view.h"
#include "worker/output.h"
#include "worker/tenant_list.h"

const flag FLAG_ALL = {"all", NULL, "every tenant"};
const flag FLAG_FROM = {"from", "FILE", "the tenants in a list or a CSV; - for standard input"};
const flag FLAG_COLUMN = {"column", "NAME", "with --from: the column that holds them"};
const flag FLAG_REQUEST_ID = {"id", "REQUEST_ID",
                              "the same id again finds this job, and makes no other"};
const flag FLAG_DRY_RUN = {"dry-run", NULL, "say what would change, and change nothing"};
const flag FLAG_LAZY = {"lazy", NULL, "make the new key, and leave the items as they are"};
const flag FLAG_REASON = {"reason", "TEXT", "why; it is kept with the job"};
const flag FLAG_PURGE = {"purge", NULL, "delete the ciphertext too"};
const flag FLAG_NOW = {"now", NULL, "do not wait for shred_after"};
const flag FLAG_YES = {"yes", NULL, "do not ask for the tenant's name"};

typedef struct {
    const workspace *space;
    const job_kind *kind;
} list_context;

static status has_plaintext_items(const workspace *space, const char *tenant, bool *found,
                                  error *err)
{
    error ignored = {0};
    *found = false;
    for (size_t i = 0; i < space->source_count && !*found; i++) {
        SCOPED(item_list) items = {0};
        bool more = false;
        if (source_describe(space->sources[i])->allows_plaintext &&
            tenant_check(tenant, &ignored) == ST_OK) {
            PASS(source_list(space->sources[i], &(source_range){tenant, .limit = 1}, &items, &more,
                             err));
        }
        *found = items.count > 0;
    }
    return ST_OK;
}

/* For a job that creates tenants, a name counts as known if there are items under it. */
static status filter_known(void *self, const names *candidates, names *known, error *err)
{
    const list_context *context = self;
    keyring *ring = context->space->ring;
    SCOPED(names) found = {0};
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_ON_FILE, .among = candidates}, &found, err));

    for (size_t i = 0; i < candidates->count; i++) {
        bool is_known = names_search(&found, candidates->at[i]);
        if (!is_known && kind_has(context->kind, CREATES_TENANTS)) {
            PASS(has_plaintext_items(context->space, candidates->at[i], &is_known, err));
        }
        if (is_known) {
            names_add(known, candidates->at[i]);
        }
    }
    return ST_OK;
}

static void add_tenants(json_t *into, const names *tenants)
{
    for (size_t i = 0; i < tenants->count; i++) {
        json_array_append_new(into, json_string_nocheck(tenants->at[i]));
    }
}

static status add_subject(invocation *call, const job_kind *kind, json_t *document, error *err)
{
    if (!kind_has(kind, TAKES_MANY)) {
        if (call->operands.count > 0) {
            json_object_set_new(document, kind_has(kind, TAKES_ROOT) ? "root" : "tenant",
                                json_string_nocheck(call->operands.at[0]));
        }
        return ST_OK;
    }
    json_t *tenants = json_array();
    json_object_set_new(document, "tenants", tenants);
    add_tenants(tenants, &call->operands);
    if (!flag_given(call, &FLAG_FROM)) {
        return flag_given(call, &FLAG_COLUMN) ? FAIL(err, ST_USAGE, "--column needs --from")
                                              : ST_OK;
    }

    list_context context = {.kind = kind};
    SCOPED(tenant_list) list = {0};
    PASS(invocation_connect(call, &context.space, err));
    PASS(tenant_list_load(flag_text(call, &FLAG_FROM), flag_text(call, &FLAG_COLUMN),
                          (tenant_lookup){filter_known, &context}, &list, err));
    add_tenants(tenants, &list.tenants);
    return ST_OK;
}

static status build_request(invocation *call, const job_kind *kind, request *order, error *err)
{
    const flag *const fields[] = {&FLAG_REQUEST_ID, &FLAG_ALL,   &FLAG_KEY, &FLAG_LAZY,
                                  &FLAG_REASON,     &FLAG_PURGE, &FLAG_NOW};

    AUTO(json_t) document = json_pack("{s:s}", "kind", kind->name);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        if (flag_given(call, fields[i])) {
            json_object_set(document, fields[i]->name,
                            json_object_get(call->flags, fields[i]->name));
        }
    }
    rate_caps caps = {0};
    PASS(flags_read_caps(call, &caps, err));
    PASS(add_subject(call, kind, document, err));

    const status result = request_parse(document, FROM_COMMAND_LINE, order, err);
    if (result != ST_OK && err->hint[0] == '\0') {
        error_hint(err, "for example: keyturn %s", call->chosen->example);
    }
    order->caps = caps;
    order->offline = flag_given(call, &FLAG_OFFLINE);
    order->is_dry = flag_given(call, &FLAG_DRY_RUN);
    return result;
}

static status confirm(const workspace *space, const request *order, error *err)
{
    const char *tenant = order->tenants.at[0];
    AUTO(char) when = order->now || space->shred_after_us == 0
                          ? string_copy("at once")
                          : string_format("after %s", duration_format(space->shred_after_us).text);
    say_aside("This destroys %s%s of the tenant %s %s.",
              order->key_name != NULL ? "the key " : "every key",
              order->key_name != NULL ? order->key_name : "", tenant, when);
    say_aside("Nothing under %s can be read again.", order->key_name != NULL ? "it" : "them");
    (void)fputs("Type the tenant's name to go on: ", stderr);

    char answer[NAME_MAX_SIZE + 4] = "";
    if (fgets(answer, sizeof answer, stdin) == NULL || !isatty(STDIN_FILENO)) {
        (void)fputc('\n', stderr);
    }
    answer[strcspn(answer, "\r\n")] = '\0';
    if (strcmp(answer, tenant) != 0) {
        return FAIL_HINT(err, ST_REFUSED, "type the name exactly; a script gives --yes",
                         "not confirmed, so nothing was changed");
    }
    return ST_OK;
}

/* What this process can see will fail is said now, and leaves no job behind. */
static status check_ahead(const workspace *space, const request *order, error *err)
{
    PASS(space->ring->check_root(space->ring, NULL, err));
    if (order->root != NULL) {
        PASS(space->ring->check_root(space->ring, order->root, err));
    }
    for (size_t i = 0;
         kind_has(order->kind, READS_SOURCES) && !order->lazy && i < space->source_count; i++) {
        SCOPED(buf) marker = {0};
        if (source_marker(space->sources[i], false, &marker, err) == ST_RETRY) {
            return ST_RETRY;
        }
    }
    return ST_OK;
}

static status check_new(const invocation *call, const workspace *space, const request *order,
                        error *err)
{
    PASS(queue_check(space, order, err));
    if (order->root != NULL && !root_set_has(call->loaded->roots, order->root)) {
        error_set(err, "the config has no root \"%s\"", order->root);
        error_hint(err, "make a key with `keyturn keygen FILE`, and add a section [root %s] for it",
                   order->root);
        return ST_USAGE;
    }
    if (flag_given(call, &FLAG_RUN)) {
        PASS(check_ahead(space, order, err));
    }
    const bool takes_part = flag_given(call, &FLAG_RUN) || flag_given(call, &FLAG_DRY_RUN);
    const root_question question = {order->root, .takes_part = takes_part};
    return order->root != NULL ? root_check_workers(space, &question, err) : ST_OK;
}

static status preview(invocation *call, const workspace *space, const request *order, error *err)
{
    AUTO(json_t) report = NULL;
    PASS(check_new(call, space, order, err));
    PASS(preview_run(space, order, &report, err));
    invocation_answer(call, json_incref(report), job_view_print);
    job_view_print_trouble(report);
    return ST_OK;
}

static status enqueue(invocation *call, const workspace *space, const request *order, error *err)
{
    int64_t job_id = 0;
    PASS(queue_find(space, order, &job_id, err));
    const bool was_known = job_id != 0;
    if (!was_known) {
        PASS(check_new(call, space, order, err));
    } else if (flag_given(call, &FLAG_RUN)) {
        PASS(admission_check_offline(space->ring, order->kind, order->offline, err));
    }
    if (!was_known && kind_has(order->kind, ERASES) && !flag_given(call, &FLAG_YES)) {
        PASS(confirm(space, order, err));
    }

    SCOPED(follower) watcher = {0};

    PASS(follower_start(call, &watcher, err));
    const submission how = {.actor = actor_current(), .pinned_worker = follower_pin(&watcher)};
    PASS(queue_submit(space, order, &how, &job_id, err));
    if (watcher.offline) {
        PASS(control_pin(space, job_id, follower_pin(&watcher), err));
    }
    PASS(follower_finish(call, &watcher, job_id, err));
    if (!was_known && kind_has(order->kind, ERASES) && !watcher.waits) {
        say_hint("reads and writes are refused once a worker has taken the job; --wait shows when");
    }
    return ST_OK;
}

status order_place(invocation *call, const job_kind *kind, error *err)
{
    const workspace *space = NULL;
    SCOPED(request) order = {0};
    PASS(follower_check_flags(call, err));
    PASS(build_request(call, kind, &order, err));
    PASS(invocation_connect(call, &space, err));
    return flag_given(call, &FLAG_DRY_RUN) ? preview(call, space, &order, err)
                                           : enqueue(call, space, &order, err);
}
