# shellcheck shell=bash
# Shared by the scripts in scripts/servers. Source common.sh first.

# make_server_folder DIR: makes DIR, which must be new or empty.
make_server_folder() {
    mkdir -p -- "$1"
    if [[ -n $(ls -A -- "$1") ]]; then
        die "$1 is not empty" "give each server a new folder"
    fi
}

# free_ports COUNT: prints TCP ports that no socket has, on one line. They lie below the range from
# which the kernel picks clients' ports, so they are still free when a crashed server comes back.
free_ports() {
    local port ports=()
    while ((${#ports[@]} < $1)); do
        port=$((15000 + SRANDOM % 17000))
        if [[ " ${ports[*]} " != *" $port "* ]] &&
            ! grep -qs ":$(printf '%04X' "$port") " /proc/net/tcp /proc/net/tcp6; then
            ports+=("$port")
        fi
    done
    echo "${ports[*]}"
}

random_password() {
    printf '%08x' "$SRANDOM" "$SRANDOM" "$SRANDOM" "$SRANDOM"
}

# print_export NAME VALUE: quoted so that both a shell and Python's shlex read it.
print_export() {
    printf "export %s='%s'\n" "$1" "${2//\'/\'\\\'\'}"
}

# is_running PID: a zombie, which a container without an init process never reaps, has ended.
is_running() {
    grep -qsE '^State:\s+[^ZX[:space:]]' "/proc/$1"/task/*/status
}

# wait_for_exit PID: fails after a minute.
wait_for_exit() {
    local deadline=$((SECONDS + 60))
    while is_running "$1"; do
        if ((SECONDS > deadline)); then
            return 1
        fi
        sleep 0.05
    done
}
