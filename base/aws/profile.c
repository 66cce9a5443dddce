#include "base/aws/profile.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/file.h"
#include "base/text.h"

enum {
    FILE_MAX_SIZE = 4 * 1024 * 1024,
    REGION_MAX_SIZE = 63,
    SETTINGS_MAX = 1000,
};

/* Reads one section. inih would cut the long lines that session tokens make. */
typedef struct {
    const char *kind; /* the word before the name in its heading; "" for none */
    const char *name;
    http_fields *values;
    bool found;
    bool inside;
    const char *parent; /* a key without a value, which indented lines belong to */
} section_reader;

const char *aws_variable(const char *name)
{
    const char *value = getenv(name);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

static char *trim(char *text)
{
    size_t size = strlen(text);
    while (size > 0 && isspace((unsigned char)text[size - 1])) {
        text[--size] = '\0';
    }
    return text + strspn(text, " \t");
}

static bool is_wanted(const section_reader *section, char *heading)
{
    heading[strcspn(heading, "]")] = '\0';
    heading = trim(heading);
    if (strcmp(section->kind, "profile") == 0 && strcmp(heading, "default") == 0) {
        return strcmp(section->name, heading) == 0;
    }
    if (!text_starts_with(heading, section->kind)) {
        return false;
    }
    char *name = trim(heading + strlen(section->kind));
    if (name[0] == '"') {
        name++;
        name[strcspn(name, "\"")] = '\0';
    }
    return strcmp(name, section->name) == 0;
}

static void read_line(section_reader *section, char *line)
{
    const bool indented = line[0] == ' ' || line[0] == '\t';
    line = trim(line);
    if (line[0] == '[') {
        section->inside = is_wanted(section, line + 1);
        section->found = section->found || section->inside;
        section->parent = NULL;
        return;
    }
    char *equals = strchr(line, '=');
    if (!section->inside || equals == NULL || line[0] == '#' || line[0] == ';') {
        return;
    }
    *equals = '\0';
    const char *key = trim(line);
    const char *value = trim(equals + 1);
    if (indented && section->parent != NULL) {
        /* No service has a longer name, and it is copied for each line. */
        AUTO(char) nested = string_format("%.128s.%s", section->parent, key);
        http_fields_add(section->values, nested, value);
    } else if (value[0] == '\0') {
        section->parent = key;
    } else {
        section->parent = NULL;
        http_fields_add(section->values, key, value);
    }
}

static char *find_file(const char *variable, const char *usual_path)
{
    const char *path = aws_variable(variable) != NULL ? aws_variable(variable) : usual_path;
    if (!text_starts_with(path, "~/")) {
        return string_copy(path);
    }
    const char *home = aws_variable("HOME");
    return home != NULL ? path_join(home, path + strlen("~/")) : NULL;
}

static status read_section(const char *path, section_reader *section, error *err)
{
    static const char BYTE_ORDER_MARK[] = "\xef\xbb\xbf";

    if (path == NULL || access(path, F_OK) != 0) {
        return ST_OK;
    }
    SCOPED(buf) text = {0};
    PASS(file_load(path, FILE_MAX_SIZE, &text, err));
    char *rest = (char *)text.data;
    if (text_starts_with(buf_text(&text), BYTE_ORDER_MARK)) {
        rest += strlen(BYTE_ORDER_MARK);
    }
    while (rest != NULL) {
        read_line(section, strsep(&rest, "\n"));
        if (section->values->count > SETTINGS_MAX) {
            return FAIL(err, ST_USAGE, "%s has more than the limit of %s settings in a profile",
                        path, text_count(SETTINGS_MAX).text);
        }
    }
    section->parent = NULL;
    return ST_OK;
}

status aws_profile_load(const char *name, aws_profile *profile, error *err)
{
    name = name != NULL ? name : aws_variable("AWS_PROFILE");
    name = name != NULL ? name : aws_variable("AWS_DEFAULT_PROFILE");
    profile->name = string_copy(name != NULL ? name : "default");

    /* The first value of a key counts, so the credentials file wins. */
    AUTO(char) keys_file = find_file("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials");
    AUTO(char) config_file = find_file("AWS_CONFIG_FILE", "~/.aws/config");
    section_reader keys = {.kind = "", .name = profile->name, .values = &profile->values};
    section_reader config = {.kind = "profile", .name = profile->name, .values = &profile->values};
    PASS(read_section(keys_file, &keys, err));
    PASS(read_section(config_file, &config, err));
    if (!keys.found && !config.found && strcmp(profile->name, "default") != 0) {
        return FAIL_HINT(err, ST_USAGE, "`aws configure list-profiles` shows those that exist",
                         "there is no AWS profile \"%s\"", profile->name);
    }

    section_reader services = {
        .kind = "services",
        .name = http_fields_get(&profile->values, "services"),
        .values = &profile->values,
    };
    return services.name != NULL ? read_section(config_file, &services, err) : ST_OK;
}

void aws_profile_clear(aws_profile *profile)
{
    free(TAKE(profile->name));
    http_fields_clear(&profile->values);
}

const char *aws_setting(const aws_profile *profile, const char *variable, const char *key)
{
    const char *value = variable != NULL ? aws_variable(variable) : NULL;
    return value != NULL ? value : http_fields_get(&profile->values, key);
}

const char *aws_region(const aws_profile *profile)
{
    const char *region = aws_variable("AWS_REGION");
    region = region != NULL ? region : aws_setting(profile, "AWS_DEFAULT_REGION", "region");
    return region != NULL ? region : "us-east-1";
}

bool aws_region_is_valid(const char *region)
{
    size_t size = 0;
    while (isalnum((unsigned char)region[size]) || region[size] == '-' || region[size] == '_') {
        size++;
    }
    return size > 0 && size <= REGION_MAX_SIZE && region[size] == '\0';
}

const char *aws_custom_endpoint(const aws_profile *profile, const char *service)
{
    const char *ignore = aws_setting(profile, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS",
                                     "ignore_configured_endpoint_urls");
    if (ignore != NULL && strcasecmp(ignore, "true") == 0) {
        return NULL;
    }
    AUTO(char) key = string_format("%s.endpoint_url", service);
    AUTO(char) variable = string_format("AWS_ENDPOINT_URL_%s", service);
    for (char *letter = variable; *letter != '\0'; letter++) {
        *letter = (char)toupper((unsigned char)*letter);
    }
    const char *url = aws_variable(variable);
    url = url != NULL ? url : aws_setting(profile, "AWS_ENDPOINT_URL", key);
    return url != NULL ? url : aws_setting(profile, NULL, "endpoint_url");
}

url_origin aws_default_endpoint(const char *service, const char *region)
{
    url_origin origin = {.secure = true};
    (void)snprintf(origin.host, sizeof origin.host, "%s.%s.amazonaws.com%s", service, region,
                   text_starts_with(region, "cn-") ? ".cn" : "");
    return origin;
}
