#include "base/aws/identity.h"

#include <pthread.h>

#include "base/aws/roles.h"
#include "base/aws/sts.h"
#include "base/clock.h"

/* AWS has the next credentials ready five minutes before the old ones expire. */
#define RENEW_AHEAD_US (5 * MINUTE_US)

/* Keys in a file do not say when they expire, and another program may renew them. */
#define REREAD_US (5 * MINUTE_US)

/* So that many transfers that find the same fault at once cause one look-up. */
#define REST_US SECOND_US

enum {
    SOURCES_MAX = 8
};

struct aws_identity {
    char *profile;
    char *region;

    pthread_mutex_t lock;
    aws_credentials keys;
    int64_t looked_us; /* these two by the steady clock */
    int64_t next_look_us;
    status result;
    error problem;
};

aws_identity *aws_identity_new(const char *profile, const char *region)
{
    aws_identity *identity = memory_new(1, sizeof *identity);
    identity->profile = string_copy(profile);
    identity->region = string_copy(region);
    pthread_mutex_init(&identity->lock, NULL);
    return identity;
}

void aws_identity_free(aws_identity *identity)
{
    pthread_mutex_destroy(&identity->lock);
    aws_credentials_clear(&identity->keys);
    free(identity->profile);
    free(identity->region);
    free(identity);
}

static status take_fixed_keys(const char *access_key, const char *secret_key, const char *token,
                              aws_credentials *keys, error *err)
{
    if (access_key == NULL || secret_key == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set both the access key id and the secret access key",
                         "only half of an AWS key pair is set");
    }
    aws_credentials_set(keys, access_key, secret_key, token);
    return ST_OK;
}

/* Each look gives ST_NOT_FOUND if its place is not set up at all. */
static status look_in_environment(const aws_identity *identity, const aws_profile *profile,
                                  aws_credentials *keys, error *err)
{
    const char *access_key = aws_variable("AWS_ACCESS_KEY_ID");
    const char *secret_key = aws_variable("AWS_SECRET_ACCESS_KEY");
    if (access_key != NULL || secret_key != NULL) {
        TRY(take_fixed_keys(access_key, secret_key, aws_variable("AWS_SESSION_TOKEN"), keys, err),
            err, "the environment");
        return ST_OK;
    }
    if (aws_variable("AWS_WEB_IDENTITY_TOKEN_FILE") != NULL) {
        TRY(aws_sts_web_identity(profile, identity->region, keys, err), err, "web identity");
        return ST_OK;
    }
    return ST_NOT_FOUND;
}

static status look_on_instance(const aws_identity *identity, const aws_profile *profile,
                               aws_credentials *keys, error *err)
{
    const status result = aws_role_of_instance(profile, keys, err);
    if (result == ST_NOT_FOUND && identity->keys.expires_us == 0) {
        error_wrap(err, "none in the environment or in profile \"%s\"", profile->name);
        error_hint(err, "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile");
        return ST_USAGE;
    }
    /* A service that has answered before is only away. */
    TRY(result == ST_NOT_FOUND ? ST_RETRY : result, err, "the instance's role");
    return ST_OK;
}

static status look_for_own_keys(const aws_profile *profile, aws_credentials *keys, error *err)
{
    const char *access_key = aws_setting(profile, NULL, "aws_access_key_id");
    const char *secret_key = aws_setting(profile, NULL, "aws_secret_access_key");
    if (access_key != NULL || secret_key != NULL) {
        return take_fixed_keys(access_key, secret_key,
                               aws_setting(profile, NULL, "aws_session_token"), keys, err);
    }
    const char *command = aws_setting(profile, NULL, "credential_process");
    if (command == NULL) {
        return ST_NOT_FOUND;
    }
    TRY(aws_role_of_process(command, keys, err), err, "credential_process");
    return ST_OK;
}

static status look_in_profile(const aws_identity *identity, const aws_profile *profile,
                              unsigned depth, aws_credentials *keys, error *err);

/* The keys with which a profile's role is assumed. */
static status look_for_signer(const aws_identity *identity, const aws_profile *profile,
                              unsigned depth, aws_credentials *keys, error *err)
{
    const char *kind = aws_setting(profile, NULL, "credential_source");
    const char *name = aws_setting(profile, NULL, "source_profile");
    if (text_equal(kind, "Environment")) {
        return look_in_environment(identity, profile, keys, err);
    }
    if (text_equal(kind, "EcsContainer") && aws_is_in_container()) {
        return aws_role_of_container(keys, err);
    }
    if (text_equal(kind, "Ec2InstanceMetadata")) {
        return look_on_instance(identity, profile, keys, err);
    }
    if (name == NULL) {
        return ST_NOT_FOUND;
    }
    if (depth == SOURCES_MAX) {
        return FAIL(err, ST_USAGE, "source_profile leads on more than %d times", SOURCES_MAX);
    }
    SCOPED(aws_profile) source = {0};
    PASS(aws_profile_load(name, &source, err));
    return aws_setting(&source, NULL, "aws_access_key_id") != NULL
               ? look_for_own_keys(&source, keys, err)
               : look_in_profile(identity, &source, depth + 1, keys, err);
}

static status look_in_profile(const aws_identity *identity, const aws_profile *profile,
                              unsigned depth, aws_credentials *keys, error *err)
{
    const bool has_role = aws_setting(profile, NULL, "role_arn") != NULL;
    const char *interactive = has_role ? "mfa_serial" : "sso_account_id";
    if (aws_setting(profile, NULL, interactive) != NULL) {
        return FAIL_HINT(err, ST_USAGE,
                         "use a profile with credential_process = aws configure export-credentials "
                         "--profile NAME",
                         "keyturn does not support %s", interactive);
    }
    if (aws_setting(profile, NULL, "web_identity_token_file") != NULL) {
        return aws_sts_web_identity(profile, identity->region, keys, err);
    }
    if (!has_role) {
        return look_for_own_keys(profile, keys, err);
    }
    SCOPED(aws_credentials) signer = {0};
    const status result = look_for_signer(identity, profile, depth, &signer, err);
    if (result == ST_NOT_FOUND) {
        return FAIL_HINT(err, ST_USAGE, "check source_profile or credential_source",
                         "there are no keys to assume role_arn with");
    }
    PASS(result);
    return aws_sts_assume_role(profile, identity->region, &signer, keys, err);
}

static status look_up(const aws_identity *identity, aws_credentials *keys, error *err)
{
    SCOPED(aws_profile) profile = {0};
    PASS(aws_profile_load(identity->profile, &profile, err));

    status result = ST_NOT_FOUND;
    if (identity->profile == NULL) {
        result = look_in_environment(identity, &profile, keys, err);
    }
    if (result != ST_NOT_FOUND) {
        return result;
    }
    result = look_in_profile(identity, &profile, 0, keys, err);
    if (result != ST_NOT_FOUND) {
        TRY(result, err, "profile \"%s\"", profile.name);
        return ST_OK;
    }
    if (aws_is_in_container()) {
        TRY(aws_role_of_container(keys, err), err, "the container's role");
        return ST_OK;
    }
    return look_on_instance(identity, &profile, keys, err);
}

static int64_t time_to_next_look_us(const aws_identity *identity)
{
    if (identity->keys.expires_us == 0) {
        return identity->result == ST_OK ? REREAD_US : REST_US;
    }
    const int64_t left_us = identity->keys.expires_us - clock_now_us();
    const int64_t wait_us = MAX_OF(left_us - RENEW_AHEAD_US, left_us / 4);
    return MAX_OF(wait_us, REST_US);
}

static void renew(aws_identity *identity)
{
    SCOPED(aws_credentials) found = {0};
    identity->result = look_up(identity, &found, &identity->problem);
    if (identity->result == ST_OK) {
        const aws_credentials old = identity->keys;
        identity->keys = found;
        found = old;
    } else {
        error_wrap(&identity->problem, "AWS credentials");
    }
    identity->looked_us = clock_steady_us();
    identity->next_look_us = identity->looked_us + time_to_next_look_us(identity);
}

status aws_identity_get(aws_identity *identity, aws_credentials *keys, error *err)
{
    pthread_mutex_lock(&identity->lock);
    if (clock_steady_us() >= identity->next_look_us) {
        renew(identity);
    }
    const aws_credentials *held = &identity->keys;
    const status result = held->expires_us > clock_now_us() ? ST_OK : identity->result;
    if (result == ST_OK) {
        aws_credentials_set(keys, buf_text(&held->access_key), buf_text(&held->secret_key),
                            buf_text(&held->session_token));
        keys->expires_us = held->expires_us;
    } else {
        *err = identity->problem;
    }
    pthread_mutex_unlock(&identity->lock);
    return result;
}

void aws_identity_doubt(aws_identity *identity)
{
    pthread_mutex_lock(&identity->lock);
    identity->next_look_us = MIN_OF(identity->next_look_us, identity->looked_us + REST_US);
    pthread_mutex_unlock(&identity->lock);
}
