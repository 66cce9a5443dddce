#include "tests/support/script.h"

#include <fcntl.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ARGUMENTS_MAX = 8
};

struct script {
    pid_t pid;
    FILE *input;
    FILE *output;
    pthread_mutex_t lock;
};

static _Noreturn void give_up(const char *what, const char *detail)
{
    (void)fprintf(stderr, "%s: %s\n", what, detail);
    exit(EXIT_FAILURE);
}

script *script_start(const char *name, const char *const *arguments)
{
    AUTO(char) python = string_copy("python3");
    AUTO(char) path = string_format("%s/tests/servers/%s", KEYTURN_SOURCE_DIR, name);
    char *argv[ARGUMENTS_MAX + 3] = {python, path};
    for (size_t i = 0; i < ARGUMENTS_MAX && arguments[i] != NULL; i++) {
        argv[i + 2] = (char *)arguments[i];
    }

    int input[2];
    int output[2];
    if (pipe2(input, O_CLOEXEC) != 0 || pipe2(output, O_CLOEXEC) != 0) {
        give_up(name, "cannot make pipes");
    }
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, input[0], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output[1], STDOUT_FILENO);

    script *child = memory_new(1, sizeof *child);
    if (posix_spawnp(&child->pid, python, &actions, NULL, argv, environ) != 0) {
        give_up(name, "cannot run python3");
    }
    posix_spawn_file_actions_destroy(&actions);
    close(input[0]);
    close(output[1]);
    child->input = fdopen(input[1], "w");
    child->output = fdopen(output[0], "r");
    pthread_mutex_init(&child->lock, NULL);
    return child;
}

void script_free(script *child)
{
    (void)fclose(child->input);
    (void)fclose(child->output);
    waitpid(child->pid, NULL, 0);
    pthread_mutex_destroy(&child->lock);
    free(child);
}

json_t *script_ask(script *child, json_t *question)
{
    AUTO(json_t) owned = question;
    AUTO(char) line = NULL;
    size_t capacity = 0;

    pthread_mutex_lock(&child->lock);
    if (owned != NULL) {
        AUTO(char) text = json_to_text(owned);
        (void)fprintf(child->input, "%s\n", text);
        (void)fflush(child->input);
    }
    const ssize_t size = getline(&line, &capacity, child->output);
    pthread_mutex_unlock(&child->lock);

    json_t *answer = size > 0 ? json_loads(line, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL) : NULL;
    if (answer == NULL) {
        give_up("a script in tests/servers", "it has ended or did not answer with JSON");
    }
    return answer;
}

json_t *script_json(const char *text)
{
    AUTO(char) proper = string_copy(text);
    for (char *quote = strchr(proper, '\''); quote != NULL; quote = strchr(quote, '\'')) {
        *quote = '"';
    }
    json_t *value = json_loads(proper, JSON_DECODE_ANY, NULL);
    if (value == NULL) {
        give_up("not JSON", proper);
    }
    return value;
}
