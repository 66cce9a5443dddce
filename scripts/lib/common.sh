# shellcheck shell=bash
# What every script needs: the repository's root, the cache folder, and a way to give up.

ROOT=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd -P)
CACHE=${XDG_CACHE_HOME:-${HOME:-$ROOT/build}/.cache}/keyturn
# shellcheck disable=SC2034 # read by the scripts that source this file
readonly ROOT CACHE

say() {
    printf '%s\n' "$*" >&2
}

# complain MESSAGE [HINT]
complain() {
    say "${0##*/}: $1"
    if (($# > 1)); then
        say "hint: $2"
    fi
}

die() {
    complain "$@"
    exit 1
}

die_of_usage() {
    complain "$@"
    exit 2
}

have() {
    command -v "$1" >/dev/null
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output code=0
    output=$("$@" 2>&1 </dev/null) || code=$?
    if ((code != 0)); then
        say "$output"
    fi
    return "$code"
}

# Tests must find the servers started here, never the caller's own databases or accounts.
isolate_environment() {
    unset "${!KEYTURN_TEST_@}" "${!PG@}" "${!AWS_@}" KEYTURN_CONFIG
    export AWS_EC2_METADATA_DISABLED=true
    export no_proxy=127.0.0.1,localhost${no_proxy:+,$no_proxy}

    # The sanitizers' usual 1 is also one of keyturn's own exit codes.
    export ASAN_OPTIONS=exitcode=99${ASAN_OPTIONS:+:$ASAN_OPTIONS}
    export UBSAN_OPTIONS=exitcode=99:print_stacktrace=1${UBSAN_OPTIONS:+:$UBSAN_OPTIONS}
}
