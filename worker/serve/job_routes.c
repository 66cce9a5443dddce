/* Ordering, reading and cancelling jobs. One that a client may not see is as one that is not. */
#include <inttypes.h>

#include "base/log.h"
#include "base/tenant.h"
#include "jobs/control.h"
#include "jobs/kind.h"
#include "jobs/prune.h"
#include "jobs/purview.h"
#include "jobs/queue.h"
#include "jobs/report.h"
#include "worker/serve/client.h"
#include "worker/serve/routes.h"

#define SEES_EVERY_KIND "jobs"
#define SCHEDULES_IDS "schedule/"

enum {
    LIST_DEFAULT_LIMIT = 50,
    LIST_MAX_LIMIT = 500,
};

static purview purview_of(const route_call *call)
{
    const grants *granted = &call->caller->granted;
    return (purview){
        .kinds = names_search(&granted->operations, SEES_EVERY_KIND) ? NULL : &granted->kinds,
        .all_tenants = granted->all_tenants,
        .tenants = &granted->tenants,
        .keys = &granted->keys,
    };
}

static status refuse_unseen(error *err)
{
    return FAIL(err, ST_NOT_FOUND, "there is no such job that this client may see");
}

/* Whoever calls this has made sure that the client may see the job. */
static status reply_with_job(route_call *call, int64_t id, error *err)
{
    pg *ledger = call->loaded->space.ledger;
    AUTO(job) record = NULL;
    json_t *report = NULL;
    const status found = job_load(ledger, id, &record, err);
    if (found == ST_NOT_FOUND) {
        status ended_with = ST_OK;
        PASS(prune_find(ledger, id, &report, &ended_with, err));
    } else {
        PASS(found);
        PASS(report_job(ledger, record, &report, err));
    }
    if (report == NULL) {
        return refuse_unseen(err);
    }
    route_reply(call, report);
    return ST_OK;
}

/* The ledger's own refusal names the other job, which may be another client's. */
static status find_earlier(route_call *call, const request *order, int64_t *id, error *err)
{
    const status found = queue_find(&call->loaded->space, order, id, err);
    if (found != ST_REFUSED) {
        return found;
    }
    return FAIL_HINT(err, ST_CONFLICT, "other work needs another id",
                     "the request id \"%s\" already stands for other work", order->id);
}

static status submit(route_call *call, const request *order, int64_t *id, error *err)
{
    /* These can be foreseen, and a schedule that finds its id taken skips that run. */
    if (order->id != NULL && text_starts_with(order->id, SCHEDULES_IDS)) {
        return FAIL_HINT(err, ST_USAGE, "choose another id",
                         "request ids that start with " SCHEDULES_IDS " are kept for schedules");
    }
    if (order->root != NULL && !root_set_has(call->loaded->roots, order->root)) {
        return FAIL_HINT(err, ST_USAGE, "add its section to every config first, and restart",
                         "the service's config has no root \"%s\"", order->root);
    }
    const submission how = {.actor = call->caller->actor};
    const status result = queue_submit(&call->loaded->space, order, &how, id, err);
    if (result == ST_REFUSED) {
        /* Another request may have taken the id meanwhile. */
        PASS(find_earlier(call, order, id, err));
    }
    PASS(result);
    LOG_ABOUT(*id, order->kind->name, request_only_tenant(order));
    log_info("%s ordered job %" PRId64 " (%s)", how.actor, *id, order->kind->name);
    call->http_status = 202;
    return ST_OK;
}

static status order_job(route_call *call, error *err)
{
    json_t *document = NULL;
    SCOPED(request) order = {0};
    PASS(route_body(call, NULL, &document, err));
    PASS(request_parse(document, FROM_ELSEWHERE, &order, err));
    if (!grants_allow_order(&call->caller->granted, &order)) {
        return ROUTE_FAIL(call, FAULT_FORBIDDEN, err,
                          "the client \"%s\" has no grant of the job %s on all that it covers",
                          call->caller->name, order.kind->name);
    }

    /* An earlier job with this id and content is one that the client could have ordered. */
    int64_t id = 0;
    PASS(route_await_database(call, err));
    PASS(find_earlier(call, &order, &id, err));
    PASS(id == 0 ? submit(call, &order, &id, err) : ST_OK);
    return reply_with_job(call, id, err);
}

static status read_number(const route_call *call, const char *name, int64_t most, int64_t *number,
                          error *err)
{
    const char *text = route_parameter(call, name);
    if (text != NULL && (!text_to_number(text, number) || *number < 1 || *number > most)) {
        return FAIL(err, ST_USAGE, "%s must be a whole number from 1 to %" PRId64, name, most);
    }
    return ST_OK;
}

static status add_summary(void *list, const job *record, error *err)
{
    (void)err;
    json_array_append_new(list, report_summary(record));
    return ST_OK;
}

static status list_jobs(route_call *call, error *err)
{
    purview_query query = {
        .state = route_parameter(call, "state"),
        .tenant = route_parameter(call, "tenant"),
        .limit = LIST_DEFAULT_LIMIT,
    };
    PASS(query.state != NULL ? route_check_name("state", query.state, JOB_STATE_NAMES, err)
                             : ST_OK);
    PASS(query.tenant != NULL ? tenant_check(query.tenant, err) : ST_OK);
    PASS(read_number(call, "limit", LIST_MAX_LIMIT, &query.limit, err));
    PASS(read_number(call, "before", INT64_MAX, &query.before, err));

    const purview view = purview_of(call);
    AUTO(json_t) list = json_array();
    PASS(route_await_database(call, err));
    PASS(purview_each(call->loaded->space.ledger, &view, &query, add_summary, list, err));
    route_reply(call, json_pack("{s:O}", "jobs", list));
    return ST_OK;
}

static status note_kind(void *kind_name, const job *record, error *err)
{
    (void)err;
    buf_append_text(kind_name, record->kind_name);
    return ST_OK;
}

/* A pruned job has no tenants left to judge it by, so it takes a grant on them all. */
static status find_pruned(pg *ledger, const purview *view, int64_t id, buf *kind_name, error *err)
{
    AUTO(json_t) summary = NULL;
    status ended_with = ST_OK;
    PASS(view->all_tenants ? prune_find(ledger, id, &summary, &ended_with, err) : ST_OK);
    const char *kind = json_get_text(summary, "kind");
    if (kind != NULL && (view->kinds == NULL || names_search(view->kinds, kind))) {
        buf_append_text(kind_name, kind);
    }
    return ST_OK;
}

/* Leaves kind_name empty if the client sees no job of that id. */
static status look_at(const route_call *call, int64_t id, buf *kind_name, error *err)
{
    pg *ledger = call->loaded->space.ledger;
    const purview view = purview_of(call);
    const purview_query query = {.id = id, .limit = 1};
    if (id <= 0) {
        return ST_OK;
    }
    PASS(purview_each(ledger, &view, &query, note_kind, kind_name, err));
    return kind_name->size > 0 ? ST_OK : find_pruned(ledger, &view, id, kind_name, err);
}

/* A ticket's number makes a natural request id, and may be another job's number too. */
static status find_job(route_call *call, int64_t *id, buf *kind_name, error *err)
{
    static const char *const WAYS[] = {"number", "request_id", NULL};

    const char *by = route_parameter(call, "by");
    int64_t number = 0;
    PASS(by != NULL ? route_check_name("value of by", by, WAYS, err) : ST_OK);
    PASS(route_await_database(call, err));
    if (!text_equal(by, "number")) {
        PASS(purview_find_request(call->loaded->space.ledger, call->name, id, err));
        PASS(look_at(call, *id, kind_name, err));
    }

    SCOPED(buf) numbered_kind = {0};
    if (!text_equal(by, "request_id") && text_to_number(call->name, &number)) {
        PASS(look_at(call, number, &numbered_kind, err));
    }
    if (kind_name->size > 0 && numbered_kind.size > 0 && number != *id) {
        return FAIL_HINT(err, ST_CONFLICT, "add ?by=number or ?by=request_id",
                         "%s is one job's number, and the request id of job %" PRId64, call->name,
                         *id);
    }
    if (kind_name->size == 0) {
        *id = number;
        buf_append(kind_name, buf_span(&numbered_kind));
    }
    return kind_name->size > 0 ? ST_OK : refuse_unseen(err);
}

static status get_job(route_call *call, error *err)
{
    int64_t id = 0;
    SCOPED(buf) kind_name = {0};
    PASS(find_job(call, &id, &kind_name, err));
    return reply_with_job(call, id, err);
}

static status cancel_job(route_call *call, error *err)
{
    static const char *const NO_FIELDS[] = {NULL};

    int64_t id = 0;
    json_t *document = NULL;
    SCOPED(buf) kind_name = {0};
    PASS(route_body(call, NO_FIELDS, &document, err));
    PASS(find_job(call, &id, &kind_name, err));
    if (!names_search(&call->caller->granted.kinds, buf_text(&kind_name))) {
        return ROUTE_FAIL(call, FAULT_FORBIDDEN, err,
                          "the client \"%s\" has no grant of the job %s", call->caller->name,
                          buf_text(&kind_name));
    }
    PASS(control_cancel(&call->loaded->space, id, err));
    LOG_ABOUT(id, buf_text(&kind_name), NULL);
    log_info("%s cancelled job %" PRId64, call->caller->actor, id);
    return reply_with_job(call, id, err);
}

static const char *const LIST_PARAMETERS[] = {"state", "tenant", "limit", "before", NULL};
static const char *const JOB_PARAMETERS[] = {"by", NULL};

static const route ROUTES[] = {
    {"POST", "/v1/jobs", ACCESS_JOBS, .handle = order_job},
    {"GET", "/v1/jobs", ACCESS_JOBS, SEES_EVERY_KIND, .handle = list_jobs,
     .parameters = LIST_PARAMETERS},
    {"GET", "/v1/jobs/{id}", ACCESS_JOBS, SEES_EVERY_KIND, .handle = get_job,
     .parameters = JOB_PARAMETERS},
    {"POST", "/v1/jobs/{id}/cancel", ACCESS_JOBS, .handle = cancel_job,
     .parameters = JOB_PARAMETERS},
};

const route_group JOB_ROUTES = {.routes = ROUTES, .count = COUNT_OF(ROUTES)};
