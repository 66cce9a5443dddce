/* What every type of root must do. */
#include <pthread.h>
#include <string.h>

#include "tests/kms/root_fixture.h"

typedef char *root_maker(void);

static root_maker *const MAKERS[] = {
    new_file_root, new_env_root, new_transit_root, new_awskms_root, new_pkcs11_root,
};

enum {
    TYPE_COUNT = COUNT_OF(MAKERS),
    THREAD_COUNT = 6,
    ROUNDS = 5,
};

static test_root make(size_t type)
{
    AUTO(char) lines = MAKERS[type]();
    const test_root root = test_root_open("%s", lines);
    CHECK_OK(root.opened);
    return root;
}

static void a_key_comes_back_in_another_process(void)
{
    for (size_t type = 0; type < TYPE_COUNT; type++) {
        AUTO(char) lines = MAKERS[type]();
        SCOPED(buf) first = {0};
        SCOPED(buf) second = {0};
        {
            SCOPED(test_root) root = test_root_open("%s", lines);
            REQUIRE_OK(test_wrap(&root, &first));
            REQUIRE_OK(test_wrap(&root, &second));
        }
        CHECK(!span_equal(buf_span(&first), buf_span(&second)));
        CHECK(memmem(first.data, first.size, "thirty-two", strlen("thirty-two")) == NULL);

        SCOPED(test_root) again = test_root_open("%s", lines);
        CHECK_OK(test_unwrap(&again, &first));
        CHECK_NUMBER(test_fate(&again, &second), ROOT_ALIVE);
    }
}

static void the_context_binds(void)
{
    const span context = span_of("a\0b", 3);
    const span others[] = {span_of("a\0c", 3), span_of("a", 1), span_of("a\0b\0", 4)};
    for (size_t type = 0; type < TYPE_COUNT; type++) {
        SCOPED(test_root) root = make(type);
        SCOPED(buf) wrapped = {0};
        AUTO(secret) key = secret_new();
        REQUIRE_OK(root_wrap(root.set, ROOT_NAME, context, key, &wrapped, ERR));
        for (size_t i = 0; i < COUNT_OF(others); i++) {
            AUTO(secret) opened = NULL;
            CHECK_FAILS(
                root_unwrap(root.set, ROOT_NAME, others[i], buf_span(&wrapped), &opened, ERR),
                ST_CORRUPT, "root \"r\"");
            CHECK(opened == NULL);
        }
    }
}

static void what_any_other_root_made_is_corrupt_and_not_gone(void)
{
    for (size_t maker = 0; maker < TYPE_COUNT; maker++) {
        SCOPED(test_root) owner = make(maker);
        SCOPED(buf) wrapped = {0};
        REQUIRE_OK(test_wrap(&owner, &wrapped));
        for (size_t type = 0; type < TYPE_COUNT; type++) {
            SCOPED(test_root) other = make(type);
            CHECK_FAILS(test_unwrap(&other, &wrapped), ST_CORRUPT, "");
            CHECK(test_fate(&other, &wrapped) != ROOT_GONE);
        }
    }
}

static void damage_is_corrupt(void)
{
    enum {
        STRIDE = 7
    };
    for (size_t type = 0; type < TYPE_COUNT; type++) {
        SCOPED(test_root) root = make(type);
        SCOPED(buf) wrapped = {0};
        REQUIRE_OK(test_wrap(&root, &wrapped));
        for (size_t at = 0; at < wrapped.size; at += STRIDE) {
            SCOPED(buf) damaged = {0};
            buf_append(&damaged, buf_span(&wrapped));
            damaged.data[at] ^= 0x20;
            CHECK_FAILS(test_unwrap(&root, &damaged), ST_CORRUPT, "");
            buf_truncate(&damaged, at);
            CHECK_FAILS(test_unwrap(&root, &damaged), ST_CORRUPT, "");
        }
        CHECK_OK(test_unwrap(&root, &wrapped));
    }
}

static void *use_often(void *root)
{
    for (int round = 0; round < ROUNDS; round++) {
        SCOPED(buf) wrapped = {0};
        if (CHECK_OK(test_wrap(root, &wrapped))) {
            CHECK_OK(test_unwrap(root, &wrapped));
        }
    }
    return NULL;
}

static void threads_share_two_roots(void)
{
    for (size_t type = 0; type < TYPE_COUNT; type++) {
        SCOPED(test_root) one = make(type);
        SCOPED(test_root) two = make(type);
        pthread_t threads[THREAD_COUNT];
        for (size_t i = 0; i < THREAD_COUNT; i++) {
            CHECK(pthread_create(&threads[i], NULL, use_often, i % 2 == 0 ? &one : &two) == 0);
        }
        for (size_t i = 0; i < THREAD_COUNT; i++) {
            pthread_join(threads[i], NULL);
        }
    }
}

static void opening_needs_nothing_to_exist(void)
{
    static const char *const ABSENT[] = {
        "type=file\npath=/absent",
        "type=env\nname=KEYTURN_ABSENT",
        "type=transit\naddress=http://127.0.0.1:1\nkey=k\ntoken_file=/absent\nca_file=/absent",
        "type=awskms\nendpoint=http://127.0.0.1:1\nkey=alias/k",
        "type=pkcs11\nmodule=/absent.so\ntoken=t\nkey=k\npin_file=/absent",
    };
    for (size_t type = 0; type < COUNT_OF(ABSENT); type++) {
        SCOPED(test_root) root = test_root_open("%s", ABSENT[type]);
        CHECK_OK(root.opened);
    }
}

THREADED_TESTS(TEST(a_key_comes_back_in_another_process), TEST(the_context_binds),
               TEST(what_any_other_root_made_is_corrupt_and_not_gone), TEST(damage_is_corrupt),
               TEST(threads_share_two_roots), TEST(opening_needs_nothing_to_exist))
