#include "tests/storage/contract_site.h"

#include <stdio.h>
#include <string.h>

site site_open(const contract_fixture *fixture)
{
    site at = {.fixture = fixture, .section = settings_new("keyturn.ini", 1, "source", "tested")};
    at.app = fixture->create(at.section);
    if (source_open(at.section, &at.store, ERR) != ST_OK) {
        (void)fprintf(stderr, "cannot open the source under test: %s\n", ERR->message);
        exit(EXIT_FAILURE);
    }
    return at;
}

void site_clear(site *at)
{
    source_free(at->store);
    at->fixture->destroy(at->app);
    settings_free(at->section);
}

void site_set(settings *section, const char *key, const char *value)
{
    for (setting *entry = section->entries;
         entry != NULL && entry < section->entries + section->count; entry++) {
        if (strcmp(entry->key, key) == 0) {
            free(entry->value);
            entry->value = string_copy(value);
            return;
        }
    }
    CHECK_OK(settings_add(section, key, value, (unsigned)section->count + 2, ERR));
}

label site_name(size_t number)
{
    label name;
    (void)snprintf(name.text, sizeof name.text, "item-%04zu", number);
    return name;
}

void site_put(const site *at, const char *tenant, const char *name, const char *text)
{
    at->fixture->put(at->app, tenant, name, span_of_text(text));
}

void site_fill(const site *at, const char *tenant, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        site_put(at, tenant, site_name(i).text, site_name(i).text);
    }
}

bool site_holds(const site *at, const char *tenant, const char *name, span content)
{
    SCOPED(buf) found = {0};
    return at->fixture->get(at->app, tenant, name, &found) && span_equal(buf_span(&found), content);
}

bool site_holds_text(const site *at, const char *tenant, const char *name, const char *text)
{
    return site_holds(at, tenant, name, span_of_text(text));
}

bool site_holds_replaced(const site *at, const char *tenant, const char *name, span old)
{
    SCOPED(buf) wanted = {0};
    test_guest_replacement(old, &wanted);
    return site_holds(at, tenant, name, buf_span(&wanted));
}

bool site_lacks(const site *at, const char *tenant, const char *name)
{
    SCOPED(buf) found = {0};
    return !at->fixture->get(at->app, tenant, name, &found);
}

status site_list_range(const site *at, source_range range, item_list *items)
{
    for (bool more = true; more;) {
        const size_t before = items->count;
        PASS(source_list(at->store, &range, items, &more, ERR));
        CHECK(items->count - before <= 2 * range.limit + 8);
        if (more) {
            const span reached = items->at[items->count - 1].position;
            if (reached.data == NULL ||
                (range.after.data != NULL && span_equal(reached, range.after))) {
                return FAIL(ERR, ST_FAILED, "the listing stands still");
            }
            range.after = reached;
        }
    }
    return ST_OK;
}

status site_list(const site *at, const char *tenant, item_list *items)
{
    const source_range range = {.tenant = tenant, .limit = 1000, .will_visit = true};
    return site_list_range(at, range, items);
}

status site_visit(const site *at, item_list *items, test_guest *guest)
{
    const visitor callbacks = test_guest_visitor(guest);
    const status result = source_visit(at->store, items->at, items->count, &callbacks, ERR);
    CHECK_NUMBER(guest->releases, guest->streams);
    return result;
}

status site_sweep(const site *at, const char *tenant, item_list *items, test_guest *guest)
{
    if (guest->action == PLAN_REPLACE) {
        PASS(source_check_replace(at->store, false, ERR));
    }
    PASS(site_list(at, tenant, items));
    return site_visit(at, items, guest);
}

status site_write(const site *at, const char *tenant, const char *name, span content)
{
    test_guest guest = {0};
    test_content pieces = {.rest = content};
    const new_item one = {name, content.size, test_content_reader(&pieces)};
    const source_batch batch = {
        tenant, TEST_KEY_ID, &one, 1, .proceed = test_guest_visitor(&guest).proceed, .self = &guest,
    };
    return source_write(at->store, &batch, ERR);
}

item *items_named(const item_list *items, const char *name)
{
    static _Thread_local item blank;

    for (size_t i = 0; i < items->count; i++) {
        if (strcmp(items->at[i].name, name) == 0) {
            return &items->at[i];
        }
    }
    CHECK_TEXT("no such item", name);
    return &blank;
}

size_t items_with(const item_list *items, item_outcome outcome)
{
    size_t count = 0;
    for (size_t i = 0; i < items->count; i++) {
        count += items->at[i].outcome == outcome;
    }
    return count;
}

static status read_content(void *self, span *bytes, bool *last, error *err)
{
    test_content *content = self;
    CHECK(!content->ended);
    *bytes = span_take(&content->rest, MIN_OF(content->rest.size / 2 + 1, 70001));
    *last = content->rest.size == 0;
    content->ended = *last;
    if (*last && content->ending != ST_OK) {
        return FAIL(err, content->ending, "the content broke off");
    }
    return ST_OK;
}

reader test_content_reader(test_content *content)
{
    return (reader){read_content, content};
}

status site_reopen(site *at, const char *key, const char *value)
{
    source *reopened = NULL;
    site_set(at->section, key, value);
    PASS(source_open(at->section, &reopened, ERR));
    source_free(at->store);
    at->store = reopened;
    return ST_OK;
}
