#include "worker/config_file.h"

#include <ini.h>
#include <pthread.h>
#include <string.h>

#include "base/tenant.h"
#include "base/text.h"
#include "base/text_file.h"
#include "kms/profile.h"
#include "worker/config_value.h"

typedef struct {
    const char *word;
    bool named;
} section_kind;

static const section_kind KINDS[] = {
    {"keyturn", false},  {"root", true},     {"transit", true}, {"source", true}, {"kafka", false},
    {"receipts", false}, {"schedule", true}, {"serve", false},  {"client", true},
};

typedef struct {
    config *conf;
    size_t capacity;
    span rest;
    unsigned line;
    size_t values_size;
    bool awaits_entry; /* inih was handed a line, and has made nothing of it yet */
    status result;
    error *err;
} parser;

static size_t list_kinds(section_kind *kinds)
{
    size_t count = COUNT_OF(KINDS);
    memcpy(kinds, KINDS, sizeof KINDS);
    for (size_t i = 0; PROFILES[i] != NULL; i++) {
        if (PROFILES[i]->keys != NULL) {
            kinds[count++] = (section_kind){PROFILES[i]->name, false};
        }
    }
    return count;
}

static status find_kind(const char *word, section_kind *kind, error *err)
{
    section_kind kinds[COUNT_OF(KINDS) + PROFILES_MAX];
    const char *words[COUNT_OF(kinds) + 1] = {NULL};
    const size_t count = list_kinds(kinds);
    SCOPED(buf) list = {0};
    for (size_t i = 0; i < count; i++) {
        if (strcmp(word, kinds[i].word) == 0) {
            *kind = kinds[i];
            return ST_OK;
        }
        words[i] = kinds[i].word;
        buf_format(&list, "%s[%s%s]", i > 0 ? ", " : "", words[i], kinds[i].named ? " NAME" : "");
    }

    error_set(err, "unknown section \"%.64s\"", word);
    const char *near = text_suggest(word, words);
    if (near != NULL) {
        error_hint(err, "did you mean \"%s\"?", near);
    } else {
        error_hint(err, "the sections are %s", buf_text(&list));
    }
    return ST_USAGE;
}

static status check_section(const config *conf, const char *word, const char *name, error *err)
{
    section_kind kind;
    PASS(find_kind(word, &kind, err));
    if (kind.named != (name[0] != '\0')) {
        error_set(err, "[%s] %s name", word, kind.named ? "needs a" : "takes no");
        error_hint(err, "write [%s%s]", word, kind.named ? " NAME" : "");
        return ST_USAGE;
    }
    if (kind.named) {
        PASS(name_check("section's name", name, err));
    }

    const settings *earlier = config_section(conf, word, name);
    if (earlier != NULL) {
        return FAIL_HINT(err, ST_USAGE, "merge the two sections, or rename one",
                         "[%s%s%s] is already on line %u", word, kind.named ? " " : "", name,
                         earlier->line);
    }
    if (conf->section_count == CONFIG_SECTIONS_MAX) {
        return FAIL_HINT(err, ST_USAGE, "split the config", "more than the limit of %s sections",
                         text_count(CONFIG_SECTIONS_MAX).text);
    }
    return ST_OK;
}

static char *copy_name(span text)
{
    text = text_trim(text);
    if (text.size >= 2 && text.data[0] == '"' && text.data[text.size - 1] == '"') {
        text = span_of(text.data + 1, text.size - 2);
    }
    return string_copy_part((const char *)text.data, text.size);
}

/* Not left to inih, which cuts a heading at 49 bytes and says nothing of an empty section. */
static status add_section(parser *self, span line, error *err)
{
    span_take(&line, 1);
    const uint8_t *closing = memchr(line.data, ']', line.size);
    span inside = text_trim(span_take(&line, closing != NULL ? (size_t)(closing - line.data) : 0));
    span_take(&line, 1);
    if (closing == NULL || !config_line_is_over(line)) {
        return FAIL_HINT(err, ST_USAGE, "write it as [source files], alone on its line",
                         "the section's heading does not end with \"]\"");
    }

    AUTO(char) word = string_copy_part((const char *)inside.data, inside.size);
    word[strcspn(word, " \t")] = '\0';
    span_take(&inside, strlen(word));
    AUTO(char) name = copy_name(inside);

    config *conf = self->conf;
    PASS(check_section(conf, word, name, err));
    conf->sections =
        memory_grow(conf->sections, conf->section_count, &self->capacity, sizeof(settings *));
    conf->sections[conf->section_count++] = settings_new(conf->path, self->line, word, name);
    return ST_OK;
}

static status check_entry(const config *conf, const char *key, error *err)
{
    if (conf->section_count == 0) {
        return FAIL_HINT(err, ST_USAGE, "put a heading such as [keyturn] above it",
                         "this line stands before any section");
    }
    if (key[0] == '\0') {
        return FAIL_HINT(err, ST_USAGE, "write key = value", "the value has no key");
    }
    if (conf->sections[conf->section_count - 1]->count == CONFIG_KEYS_MAX) {
        return FAIL_HINT(err, ST_USAGE, "remove some", "more than the limit of %s keys a section",
                         text_count(CONFIG_KEYS_MAX).text);
    }
    return ST_OK;
}

static status add_entry(parser *self, const char *written_key, const char *written, error *err)
{
    const config *conf = self->conf;
    AUTO(char) key = copy_name(span_of_text(written_key));
    TRY(check_entry(conf, key, err), err, "%s:%u", conf->path, self->line);

    /* The line was trimmed, so this takes only from the front. */
    written = (const char *)text_trim(span_of_text(written)).data;
    SCOPED(buf) value = {0};
    TRY(config_value_read(key, written, &value, err), err, "%s:%u: %s", conf->path, self->line,
        key);
    self->values_size += value.size;
    TRY(config_check_values_size(self->values_size, err), err, "%s:%u", conf->path, self->line);
    return settings_add(conf->sections[conf->section_count - 1], key, buf_text(&value), self->line,
                        err);
}

static int on_entry(void *user, const char *section, const char *key, const char *value)
{
    (void)section;
    parser *self = user;
    self->awaits_entry = false;
    self->result = add_entry(self, key, value, self->err);
    return 1;
}

/* Goes on to the next line that should be key = value. It is empty at the end of the file. */
static status next_entry(parser *self, span *line, error *err)
{
    if (self->awaits_entry) {
        return FAIL_HINT(err, ST_USAGE, "a value stays on one line, and a comment starts with ;",
                         "this line is neither key = value nor a [section]");
    }
    while (self->rest.size > 0) {
        const span next = text_trim(text_take_line(&self->rest));
        self->line++;
        if (next.size > CONFIG_LINE_MAX_SIZE) {
            return FAIL_HINT(err, ST_USAGE, "take a long value from the environment, with ${NAME}",
                             "the line is longer than the limit of %s",
                             text_bytes(CONFIG_LINE_MAX_SIZE).text);
        }
        if (span_starts_with(next, span_of_text("["))) {
            PASS(add_section(self, next, err));
        } else if (!config_line_is_over(next)) {
            *line = next;
            break;
        }
    }
    return ST_OK;
}

static char *feed_line(char *room, int room_size, void *stream)
{
    parser *self = stream;

    /* The line before may have held a password. */
    explicit_bzero(room, (size_t)room_size);
    if (self->result != ST_OK) {
        return NULL;
    }
    span line = NO_SPAN;
    self->result = next_entry(self, &line, self->err);
    if (self->result != ST_OK) {
        error_wrap(self->err, "%s:%u", self->conf->path, self->line);
    }
    if (line.size == 0) {
        return NULL;
    }
    self->awaits_entry = true;
    return memcpy(room, line.data, line.size);
}

static void tune_inih(void)
{
    ini_use_stack = true;
    ini_max_line = CONFIG_LINE_MAX_SIZE + 3;
    ini_allow_multiline = false;
    ini_allow_inline_comments = false;
}

status config_file_read(config *conf, error *err)
{
    static pthread_once_t tuned = PTHREAD_ONCE_INIT;
    pthread_once(&tuned, tune_inih);

    SCOPED(buf) text = {0};
    PASS(text_file_load(conf->path, CONFIG_MAX_SIZE, &text, err));

    parser self = {.conf = conf, .rest = buf_span(&text), .err = err};
    (void)ini_parse_stream(feed_line, &self, on_entry, &self);
    return self.result;
}
