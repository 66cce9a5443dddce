#include "tests/kms/root_fixture.h"

#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/http/call.h"
#include "base/process.h"
#include "tests/support/proxy.h"

#define FORMATTED(name, format)                     \
    va_list args;                                   \
    va_start(args, format);                         \
    AUTO(char) name = string_vformat(format, args); \
    va_end(args)

static const secret KEY = {"a key of just thirty-two bytes."};
static const uint8_t CONTEXT[] = "keyturn/1/test\0\0\xff";

test_root test_root_open(const char *format, ...)
{
    FORMATTED(text, format);
    AUTO(json_t) values = json_object();
    char *rest = text;
    while (rest != NULL) {
        char *value = strsep(&rest, "\n");
        const char *key = strsep(&value, "=");
        json_object_set_new(values, key, json_string(value != NULL ? value : ""));
    }

    test_root root = {settings_new("/keyturn.ini", 1, "root", ROOT_NAME), root_set_new(), ST_OK};
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (values, key, value) {
        if (json_string_length(value) > 0) {
            CHECK_OK(settings_add(root.section, key, json_string_value(value), 2, ERR));
        }
    }
    root.opened = root_set_add(root.set, root.section, ERR);
    return root;
}

void test_root_clear(test_root *root)
{
    root_set_free(root->set);
    settings_free(root->section);
}

status test_wrap(const test_root *root, buf *wrapped)
{
    buf_truncate(wrapped, 0);
    return root_wrap(root->set, ROOT_NAME, span_of(CONTEXT, sizeof CONTEXT), &KEY, wrapped, ERR);
}

status test_unwrap(const test_root *root, const buf *wrapped)
{
    AUTO(secret) key = NULL;
    PASS(root_unwrap(root->set, ROOT_NAME, span_of(CONTEXT, sizeof CONTEXT), buf_span(wrapped),
                     &key, ERR));
    CHECK(span_equal(secret_span(key), secret_span(&KEY)));
    return ST_OK;
}

int test_fate(const test_root *root, const buf *wrapped)
{
    root_fate fate = ROOT_UNKNOWN;
    const status result = root_inspect(root->set, ROOT_NAME, span_of(CONTEXT, sizeof CONTEXT),
                                       buf_span(wrapped), &fate, ERR);
    return result == ST_OK ? (int)fate : FAILS_WITH(result);
}

static char *random_text(size_t size)
{
    SCOPED(buf) text = {0};
    CHECK_OK(random_hex(size, &text, ERR));
    return string_copy(buf_text(&text));
}

char *unique_name(void)
{
    return random_text(6);
}

char *write_text(const char *path, const char *text)
{
    char *place = path != NULL ? string_copy(path) : path_join(test_folder(), "file");
    (void)remove(place);
    CHECK_OK(file_create(place, 0600, span_of_text(text), ERR));
    return place;
}

char *new_file_root(void)
{
    AUTO(char) key = random_text(KEY_SIZE);
    AUTO(char) path = write_text(NULL, key);
    return string_format("type=file\npath=%s", path);
}

char *new_env_root(void)
{
    AUTO(char) key = random_text(KEY_SIZE);
    AUTO(char) name = unique_name();
    setenv(name, key, 1);
    return string_format("type=env\nname=%s", name);
}

static json_t *ask(const char *method, const char *url, const http_fields *headers,
                   const char *body)
{
    AUTO(json_t) value = script_json(body != NULL ? body : "{}");
    AUTO(char) text = json_to_text(value);
    const http_request request = {
        .method = method,
        .url = url,
        .headers = headers,
        .body = body != NULL ? span_of_text(text) : NO_SPAN,
    };
    AUTO(http_pool) pool = http_pool_new(&(http_options){NULL, MINUTE_US, MINUTE_US, true});
    AUTO(http_loop) loop = http_loop_borrow(pool);
    SCOPED(http_reply) reply = {0};
    CHECK_OK(http_fetch(loop, &request, 1 << 20, &reply, ERR));
    check_that(reply.code < 300, buf_text(&reply.body), url, 0);
    return json_loads(buf_text(&reply.body), 0, NULL);
}

json_t *bao_ask(const char *format, ...)
{
    FORMATTED(line, format);
    char *rest = line;
    const char *method = strsep(&rest, " ");
    const char *path = strsep(&rest, " ");
    AUTO(char) url = string_format("%s/v1/%s", test_server("KEYTURN_TEST_OPENBAO"), path);
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-vault-token", test_server("KEYTURN_TEST_OPENBAO_TOKEN"));
    return ask(method, url, &headers, rest);
}

char *bao_new_mount(void)
{
    char *mount = unique_name();
    BAO("POST sys/mounts/%s {'type': 'transit'}", mount);
    BAO("POST %s/keys/k {}", mount);
    return mount;
}

char *bao_settings(const char *mount)
{
    return string_format("type=transit\naddress=%s\ntoken=%s\nmount=%s\nkey=k",
                         test_server("KEYTURN_TEST_OPENBAO"),
                         test_server("KEYTURN_TEST_OPENBAO_TOKEN"), mount);
}

char *new_transit_root(void)
{
    AUTO(char) mount = bao_new_mount();
    return bao_settings(mount);
}

json_t *moto_ask(const char *action, const char *format, ...)
{
    FORMATTED(body, format);
    AUTO(char) target = string_format("TrentService.%s", action);
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-amz-target", target);
    http_fields_add(&headers, "content-type", "application/x-amz-json-1.1");
    http_fields_add(&headers, "authorization",
                    "AWS4-HMAC-SHA256 Credential=testaccess/20200101/us-east-1/kms/aws4_request");
    return ask("POST", test_server("KEYTURN_TEST_MOTO"), &headers, body);
}

char *new_awskms_root(void)
{
    test_isolate_aws();
    AUTO(json_t) reply = moto_ask("CreateKey", "{}");
    return string_format("type=awskms\nendpoint=%s\nkey=%s", test_server("KEYTURN_TEST_MOTO"),
                         json_get_text(json_object_get(reply, "KeyMetadata"), "Arn"));
}

static void run_in(const char *folder, const char *command)
{
    AUTO(char) quiet = string_format("(%s) >log 2>&1 || { cat log; false; }", command);
    const shell_command shell = {
        .command = quiet,
        .folder = folder,
        .variables = (const char *const[]){NULL},
    };
    CHECK_OK(process_shell(&shell, ERR));
}

const char *hsm_folder(void)
{
    static const char *folder;
    if (folder == NULL) {
        (void)test_server("KEYTURN_TEST_SOFTHSM");
        folder = test_folder();
        AUTO(char) path = path_join(folder, "softhsm2.conf");
        setenv("SOFTHSM2_CONF", path, 1);
        run_in(folder, "mkdir tokens && echo \"directories.tokendir = $PWD/tokens\" >softhsm2.conf "
                       "&& for token in first second; do softhsm2-util --init-token --free "
                       "--label $token --pin " HSM_PIN " --so-pin " HSM_PIN "; done");
    }
    return folder;
}

void hsm_run(const char *token, const char *format, ...)
{
    FORMATTED(flags, format);
    AUTO(char) command = string_format(
        "pkcs11-tool --module \"$KEYTURN_TEST_SOFTHSM\" --token-label %s --pin " HSM_PIN " %s",
        token, flags);
    run_in(hsm_folder(), command);
}

char *hsm_settings(const char *key)
{
    return string_format("type=pkcs11\nmodule=%s\ntoken=first\npin=" HSM_PIN "\nkey=%s",
                         test_server("KEYTURN_TEST_SOFTHSM"), key);
}

char *new_pkcs11_root(void)
{
    AUTO(char) name = unique_name();
    hsm_run("first", HSM_KEYGEN " --label %s --id %s", name, name);
    return hsm_settings(name);
}
