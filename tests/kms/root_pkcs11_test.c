#include <stdio.h>
#include <string.h>

#include "base/file.h"
#include "kms/pkcs11/module.h"
#include "tests/kms/root_fixture.h"

static void bad_settings_are_refused(void)
{
    static const char *const CASES[][2] = {
        {"pin=", "either pin"},
        {"pin_file=p", "either pin"},
        {"token=a label that is longer than a token has", "at most 32"},
        {"module=", "module"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(test_root) root =
            test_root_open("type=pkcs11\nmodule=m\ntoken=t\nkey=k\npin=1\n%s", CASES[i][0]);
        CHECK_FAILS(root.opened, ST_USAGE, CASES[i][1]);
    }
}

static void what_is_missing_or_unfit_is_named(void)
{
    static const struct {
        const char *line;
        status wanted;
        const char *part;
    } CASES[] = {
        {"module=/absent.so", ST_USAGE, "cannot load"},
        {"token=third", ST_USAGE, "no token \"third\""},
        {"key=absent", ST_USAGE, "no AES key \"absent\""},
        {"key=twin", ST_USAGE, "2 keys"},
        {"key=loose", ST_REFUSED, "is extractable"},
        {"key=short", ST_REFUSED, "128 bits"},
        {"pin=wrong-pin", ST_USAGE, "does not accept the PIN"},
    };
    AUTO(char) lines = new_pkcs11_root();
    hsm_run("first", HSM_KEYGEN " --label twin");
    hsm_run("first", HSM_KEYGEN " --label twin");
    hsm_run("first", HSM_KEYGEN " --label loose --extractable");
    hsm_run("first", "--keygen --key-type AES:16 --label short");
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(test_root) root = test_root_open("%s\n%s", lines, CASES[i].line);
        SCOPED(buf) wrapped = {0};
        CHECK_FAILS(test_wrap(&root, &wrapped), CASES[i].wanted, CASES[i].part);
        CHECK(ERR->hint[0] != '\0' && strstr(ERR->message, "wrong-pin") == NULL);
    }
}

static void a_wrong_pin_is_tried_once_and_its_file_read_again(void)
{
    AUTO(char) lines = new_pkcs11_root();
    AUTO(char) path = write_text(NULL, "next-pin\n");
    SCOPED(test_root) root = test_root_open("%s\npin=\npin_file=%s", lines, path);
    SCOPED(buf) wrapped = {0};
    CHECK_FAILS(test_wrap(&root, &wrapped), ST_USAGE, "PIN");

    /* A second try would now succeed. */
    hsm_run("first", "--change-pin --new-pin next-pin");
    CHECK_FAILS(test_wrap(&root, &wrapped), ST_USAGE, "PIN");
    hsm_run("first", "--pin next-pin --change-pin --new-pin " HSM_PIN);

    free(write_text(path, HSM_PIN "\r\n"));
    CHECK_OK(test_wrap(&root, &wrapped));
}

/* Ends all of the module's state, as a restart of its device would. */
static void restart_device(void)
{
    p11_module *module = NULL;
    CK_FUNCTION_LIST *calls = NULL;
    REQUIRE_OK(p11_module_borrow(test_server("KEYTURN_TEST_SOFTHSM"), &module, ERR));
    p11_module_lock(module);
    if (CHECK_OK(p11_module_start(module, &calls, ERR))) {
        CHECK(calls->C_Finalize(NULL) == CKR_OK);
    }
    p11_module_unlock(module);
    p11_module_free(module);
}

static void it_recovers_from_a_lost_device(void)
{
    AUTO(char) lines = new_pkcs11_root();
    SCOPED(test_root) root = test_root_open("%s", lines);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&root, &wrapped));
    restart_device();
    CHECK_OK(test_unwrap(&root, &wrapped));

    AUTO(char) here = path_join(hsm_folder(), "tokens");
    AUTO(char) away = path_join(hsm_folder(), "away");
    REQUIRE(rename(here, away) == 0);
    CHECK_OK(file_make_folders(here, 0700, ERR));
    restart_device();
    CHECK_FAILS(test_unwrap(&root, &wrapped), ST_RETRY, "no token");
    CHECK_NUMBER(test_fate(&root, &wrapped), FAILS_WITH(ST_RETRY));

    REQUIRE(rename(away, here) == 0);
    CHECK_OK(test_unwrap(&root, &wrapped));
}

static void closing_one_root_leaves_the_module_to_the_other(void)
{
    AUTO(char) lines = new_pkcs11_root();
    SCOPED(test_root) staying = test_root_open("%s", lines);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&staying, &wrapped));
    {
        SCOPED(test_root) leaving = test_root_open("%s", lines);
        SCOPED(test_root) guessing = test_root_open("%s\npin=wrong-pin", lines);
        CHECK_OK(test_unwrap(&leaving, &wrapped));
        CHECK_FAILS(test_unwrap(&guessing, &wrapped), ST_USAGE, "PIN");
    }
    CHECK_OK(test_unwrap(&staying, &wrapped));
}

static void only_its_own_token_can_call_it_gone(void)
{
    hsm_run("first", HSM_KEYGEN " --label doomed --id d0");
    AUTO(char) lines = hsm_settings("doomed");
    SCOPED(test_root) root = test_root_open("%s", lines);
    SCOPED(test_root) elsewhere = test_root_open("%s\ntoken=second", lines);
    SCOPED(test_root) misnamed = test_root_open("%s\nkey=absent", lines);
    SCOPED(test_root) locked_out = test_root_open("%s\npin=wrong-pin", lines);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&root, &wrapped));
    CHECK_NUMBER(test_fate(&elsewhere, &wrapped), ROOT_UNKNOWN);
    CHECK_NUMBER(test_fate(&locked_out, &wrapped), FAILS_WITH(ST_USAGE));

    hsm_run("first", "--type secrkey --id d0 --set-id d1");
    CHECK_NUMBER(test_fate(&misnamed, &wrapped), ROOT_ALIVE);

    hsm_run("first", "--delete-object --type secrkey --label doomed");
    CHECK_NUMBER(test_fate(&root, &wrapped), ROOT_GONE);
    hsm_run("first", HSM_KEYGEN " --label doomed --id d0");
    CHECK_FAILS(test_unwrap(&root, &wrapped), ST_CORRUPT, "another key");
    CHECK_NUMBER(test_fate(&root, &wrapped), ROOT_GONE);
}

static void an_imported_key_is_never_seen_to_be_gone(void)
{
    AUTO(char) path = write_text(NULL, "thirty-two bytes, known outside.");
    hsm_run("first", "--write-object %s --type secrkey --key-type AES:32 --label brought", path);
    AUTO(char) lines = hsm_settings("brought");
    SCOPED(test_root) root = test_root_open("%s", lines);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&root, &wrapped));
    hsm_run("first", "--delete-object --type secrkey --label brought");
    CHECK_NUMBER(test_fate(&root, &wrapped), ROOT_UNKNOWN);
}

TESTS(TEST(bad_settings_are_refused), TEST(what_is_missing_or_unfit_is_named),
      TEST(a_wrong_pin_is_tried_once_and_its_file_read_again), TEST(it_recovers_from_a_lost_device),
      TEST(closing_one_root_leaves_the_module_to_the_other),
      TEST(only_its_own_token_can_call_it_gone), TEST(an_imported_key_is_never_seen_to_be_gone))
