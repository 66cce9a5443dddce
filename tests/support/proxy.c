#include "tests/support/proxy.h"

#include <regex.h>
#include <string.h>
#include <unistd.h>

#include "base/names.h"
#include "base/process.h"
#include "base/text.h"
#include "tests/support/check.h"

static proxy start(const char *upstream, char *certificate, const char *key)
{
    const char *const arguments[] = {upstream != NULL ? upstream : "none", certificate, key, NULL};
    script *child = script_start("fault_proxy.py", arguments);
    AUTO(json_t) url = script_ask(child, NULL);
    return (proxy){child, string_copy(json_string_value(url)), certificate};
}

proxy proxy_start(const char *upstream)
{
    return start(upstream, NULL, NULL);
}

proxy proxy_start_tls(const char *upstream)
{
    const shell_command make_certificate = {
        .command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
                   "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 "
                   "-keyout key.pem -out certificate.pem 2>log",
        .folder = test_folder(),
        .variables = (const char *const[]){NULL},
    };
    CHECK_OK(process_shell(&make_certificate, ERR));
    AUTO(char) key = string_format("%s/key.pem", make_certificate.folder);
    return start(upstream, string_format("%s/certificate.pem", make_certificate.folder), key);
}

void proxy_clear(proxy *faults)
{
    if (faults->child != NULL) {
        script_free(faults->child);
    }
    free(faults->url);
    free(faults->certificate);
    *faults = (proxy){0};
}

void proxy_rules(const proxy *faults, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) rules = string_vformat(format, args);
    va_end(args);

    AUTO(char) list = string_format("[%s]", rules);
    json_decref(script_ask(faults->child, script_json(list)));
}

void proxy_reset(const proxy *faults)
{
    json_decref(script_ask(faults->child, json_array()));
}

size_t proxy_count(const proxy *faults, const char *pattern)
{
    regex_t compiled;
    if (!CHECK(regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB) == 0)) {
        return 0;
    }
    AUTO(json_t) report = script_ask(faults->child, json_null());
    const json_t *requests = json_object_get(report, "requests");
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(requests); i++) {
        const json_t *request = json_array_get(requests, i);
        AUTO(char) text =
            string_format("%s\n%s\n%s", json_get_text(request, "line"),
                          json_get_text(request, "headers"), json_get_text(request, "body"));
        count += regexec(&compiled, text, 0, NULL, 0) == 0 ? 1 : 0;
    }
    regfree(&compiled);
    return count;
}

int64_t proxy_figure(const proxy *faults, const char *name)
{
    AUTO(json_t) report = script_ask(faults->child, json_null());
    return json_get_number(report, name);
}

void test_isolate_aws(void)
{
    SCOPED(names) unwanted = {0};
    for (char **variable = environ; *variable != NULL; variable++) {
        AUTO(char) name = string_copy_part(*variable, strcspn(*variable, "="));
        if (text_starts_with(name, "AWS_") || strcasestr(name, "_proxy") != NULL) {
            names_add(&unwanted, name);
        }
    }
    for (size_t i = 0; i < unwanted.count; i++) {
        unsetenv(unwanted.at[i]);
    }
    setenv("AWS_CONFIG_FILE", "/dev/null", 1);
    setenv("AWS_SHARED_CREDENTIALS_FILE", "/dev/null", 1);
    setenv("AWS_EC2_METADATA_DISABLED", "true", 1);
    setenv("AWS_ACCESS_KEY_ID", "testaccess", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "testsecret", 1);
}
