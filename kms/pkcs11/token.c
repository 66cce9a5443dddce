#include "kms/pkcs11/token.h"

#include <pthread.h>
#include <string.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"

#define FIRST_PAUSE_US (10 * MILLISECOND_US)

enum {
    TRIES_MAX = 5,
    PIN_MAX_SIZE = 1024,
    LABEL_MAX_SIZE = 32,
};

struct p11_token {
    char *path;
    const char *label;
    const char *pin;
    char *pin_file;

    pthread_mutex_t lock;
    p11_module *module;
    bool was_seen;
    buf wrong_pin;
};

DEFINE_AUTO(p11_token, p11_token_free)
DEFINE_AUTO(CK_SLOT_ID, free)

status p11_token_open(const settings *section, p11_token **out, error *err)
{
    AUTO(p11_token) token = memory_new(1, sizeof *token);
    pthread_mutex_init(&token->lock, NULL);

    const char *path = NULL;
    PASS(settings_require(section, "module", &path, err));
    token->path = settings_resolve(section, path);
    if (strchr(token->path, '/') == NULL) {
        /* dlopen would search the system for a bare name. */
        AUTO(char) bare = token->path;
        token->path = string_format("./%s", bare);
    }
    PASS(settings_require(section, "token", &token->label, err));
    if (strlen(token->label) > LABEL_MAX_SIZE) {
        return SETTINGS_FAIL(section, "token", err, "a token's label has at most 32 bytes");
    }

    const char *file = settings_get(section, "pin_file", NULL);
    if ((file == NULL) == (settings_get(section, "pin", NULL) == NULL)) {
        return SETTINGS_FAIL(section, "pin", err, "set either pin = ${VARIABLE} or pin_file");
    }
    if (file != NULL) {
        token->pin_file = settings_resolve(section, file);
    } else {
        PASS(settings_require(section, "pin", &token->pin, err));
    }
    *out = TAKE(token);
    return ST_OK;
}

void p11_token_free(p11_token *token)
{
    if (token->module != NULL) {
        p11_module_free(token->module);
    }
    pthread_mutex_destroy(&token->lock);
    buf_clear(&token->wrong_pin);
    free(token->pin_file);
    free(token->path);
    free(token);
}

/* Text in a token's description is padded with spaces. */
static span unpadded(const unsigned char *text, size_t size)
{
    size = strnlen((const char *)text, size);
    while (size > 0 && text[size - 1] == ' ') {
        size--;
    }
    return span_of(text, size);
}

/* Empty for a token without a serial number, which cannot be told from another. */
static void describe(const CK_TOKEN_INFO *info, buf *serial)
{
    const span number = unpadded(info->serialNumber, sizeof info->serialNumber);
    if (number.size > 0) {
        buf_append(serial, unpadded(info->manufacturerID, sizeof info->manufacturerID));
        buf_append_byte(serial, '/');
        buf_append(serial, unpadded(info->model, sizeof info->model));
        buf_append_byte(serial, '/');
        buf_append(serial, number);
    }
}

static status explain_matches(const p11_token *token, size_t matches, size_t present, error *err)
{
    if (matches > 1) {
        return FAIL_HINT(err, ST_USAGE, "give each token a label of its own",
                         "%zu tokens have the label \"%s\"", matches, token->label);
    }
    /* A device that is away looks just like a wrong label, unless others are there. */
    return FAIL_HINT(err, token->was_seen || present == 0 ? ST_RETRY : ST_USAGE,
                     "check \"token\", and that the device is connected",
                     "the module has no token \"%s\"", token->label);
}

static status find_slot(p11_token *token, CK_FUNCTION_LIST *calls, CK_SLOT_ID *slot, buf *serial,
                        error *err)
{
    CK_ULONG count = 0;
    PASS(P11_CALL(calls, C_GetSlotList, err, CK_TRUE, NULL, &count));
    AUTO(CK_SLOT_ID) slots = memory_new(count + 1, sizeof *slots);
    PASS(P11_CALL(calls, C_GetSlotList, err, CK_TRUE, slots, &count));

    size_t present = 0;
    size_t matches = 0;
    for (size_t i = 0; i < count; i++) {
        CK_TOKEN_INFO info;
        if (calls->C_GetTokenInfo(slots[i], &info) != CKR_OK ||
            (info.flags & CKF_TOKEN_INITIALIZED) == 0) {
            continue;
        }
        present++;
        if (span_equal(unpadded(info.label, sizeof info.label), span_of_text(token->label))) {
            matches++;
            *slot = slots[i];
            describe(&info, serial);
        }
    }
    if (matches != 1) {
        return explain_matches(token, matches, present, err);
    }
    token->was_seen = true;
    return ST_OK;
}

static status read_pin(const p11_token *token, buf *pin, error *err)
{
    if (token->pin != NULL) {
        buf_append_text(pin, token->pin);
        return ST_OK;
    }
    SCOPED(buf) content = {0};
    PASS(file_load(token->pin_file, PIN_MAX_SIZE, &content, err));
    span rest = buf_span(&content);
    if (span_starts_with(rest, span_of_text("\xef\xbb\xbf"))) {
        span_take(&rest, 3);
    }
    while (rest.size > 0 &&
           (rest.data[rest.size - 1] == '\n' || rest.data[rest.size - 1] == '\r')) {
        rest.size--;
    }
    if (rest.size == 0 || !text_is_printable(rest)) {
        return FAIL_HINT(err, ST_USAGE, "it must hold the PIN alone, on one line, in UTF-8",
                         "%s does not hold a PIN", token->pin_file);
    }
    buf_append(pin, rest);
    return ST_OK;
}

static status log_in(p11_token *token, const p11_session *session, error *err)
{
    SCOPED(buf) pin = {0};
    PASS(read_pin(token, &pin, err));

    /* A few wrong tries lock a token for everyone, so no PIN gets a second. */
    if (!span_equal(buf_span(&pin), buf_span(&token->wrong_pin))) {
        const CK_RV code = session->calls->C_Login(session->handle, CKU_USER, pin.data, pin.size);
        if (code != CKR_PIN_INCORRECT && code != CKR_PIN_INVALID && code != CKR_PIN_LEN_RANGE) {
            return p11_check(code == CKR_USER_ALREADY_LOGGED_IN ? CKR_OK : code, "C_Login", err);
        }
        buf_truncate(&token->wrong_pin, 0);
        buf_append(&token->wrong_pin, buf_span(&pin));
    }
    return FAIL_HINT(err, ST_USAGE, "correct \"pin\" or \"pin_file\"; wrong tries can lock a token",
                     "the token \"%s\" does not accept the PIN", token->label);
}

static status run_once(p11_token *token, p11_work *work, void *self, error *err)
{
    p11_session session = {.label = token->label};
    SCOPED(buf) serial = {0};
    CK_SLOT_ID slot = 0;
    PASS(p11_module_start(token->module, &session.calls, err));
    PASS(find_slot(token, session.calls, &slot, &serial, err));
    PASS(P11_CALL(session.calls, C_OpenSession, err, slot, CKF_SERIAL_SESSION, NULL, NULL,
                  &session.handle));
    session.serial = buf_text(&serial);

    status result = log_in(token, &session, err);
    if (result == ST_OK) {
        result = work(self, &session, err);
    }
    /* Closing the only session also logs out. */
    (void)session.calls->C_CloseSession(session.handle);
    return result;
}

static bool may_turn_up(const p11_token *token, status result)
{
    return result == ST_RETRY || (result == ST_USAGE && !token->was_seen);
}

static status run_locked(p11_token *token, p11_work *work, void *self, error *err)
{
    if (token->module == NULL) {
        PASS(p11_module_borrow(token->path, &token->module, err));
    }
    p11_module_lock(token->module);
    status result = run_once(token, work, self, err);

    /*
     * Some modules look for tokens only when they start. SoftHSM also misses one while another
     * process logs in to it, since that rewrites its file.
     */
    for (unsigned tries = 1; tries < TRIES_MAX && may_turn_up(token, result); tries++) {
        clock_sleep(clock_backoff_us(tries, FIRST_PAUSE_US, SECOND_US));
        p11_module_reset(token->module);
        result = run_once(token, work, self, err);
    }
    p11_module_unlock(token->module);
    return result;
}

status p11_token_run(p11_token *token, p11_work *work, void *self, error *err)
{
    pthread_mutex_lock(&token->lock);
    const status result = run_locked(token, work, self, err);
    pthread_mutex_unlock(&token->lock);
    return result;
}
