# shellcheck shell=bash
# The stages of scripts/test. Each runs in a subshell at the root, and ends at its first failure.
# They read $quick and $usual, and keep files in $scratch.

# note_skip TEXT: has the summary say so.
note_skip() {
    echo "$1" >>"${scratch:?}/skipped"
}

# note_missing TEXT: as note_skip, for something that CI must have.
note_missing() {
    note_skip "$1"
    [[ -z ${CI:-} ]]
}

# build NAME [TARGET...]
build() {
    local options=(-G Ninja -DKEYTURN_TESTS=ON -DKEYTURN_WERROR=ON)
    case $1 in
    asan) options+=("-DKEYTURN_SANITIZE=address,undefined") ;;&
    tsan) options+=(-DKEYTURN_SANITIZE=thread) ;;&
    asan | tsan) options+=(-DCMAKE_BUILD_TYPE=Debug -DCMAKE_C_FLAGS=-O1) ;;
    esac
    echo "Building build/$1"
    configure "$1" "${options[@]}"
    ninja -C "build/$1" --quiet -k 0 "${@:2}"
}

# A sanitizer that clashes with the kernel's address randomisation may still start now and then.
starts_every_time() {
    for _ in {1..20}; do
        timeout 10 "$@" || return
    done >/dev/null 2>&1
}

# prepare_sanitizer NAME: sets launcher to what must stand before a command for it to work here.
# If nothing helps, the stage ends as skipped.
prepare_sanitizer() {
    local probe=$scratch/probe-$1
    cc -fsanitize="$1" -x c -o "$probe" - <<<'int main(void) { return 0; }'
    if starts_every_time "$probe"; then
        launcher=()
    elif starts_every_time setarch -R "$probe"; then
        launcher=(setarch -R)
    else
        note_missing "everything under -fsanitize=$1, which does not run on this kernel"
        exit "${EXIT_SKIPPED:?}"
    fi
}

# run_ctest BUILD [OPTION...]
run_ctest() {
    local code=0 line
    "${launcher[@]}" ctest --test-dir "build/$1" --parallel "$(nproc)" --output-on-failure \
        --no-tests=error "${@:2}" || code=$?
    while IFS= read -r line; do
        note_skip "$line"
    done < <(awk '/^[0-9]+\/[0-9]+ Test: / { name = $3 }
                  sub(/.*SKIPPED: /, "") { sub(/ *passed$/, ""); print name ": " $0 }' \
        "build/$1/Testing/Temporary/LastTest.log")
    return "$code"
}

# run_pytest BUILD [OPTION...]
run_pytest() {
    local code=0 line
    KEYTURN_BINARY=$ROOT/build/$1/keyturn "${launcher[@]}" \
        pytest tests/e2e --numprocesses 3 -ra --durations 5 "${@:2}" |
        tee "$scratch/pytest.log" || code=$?
    while IFS= read -r line; do
        if [[ $line == *KEYTURN_TEST_* ]]; then
            note_missing "$line" || code=1
        else
            note_skip "$line"
        fi
    done < <(sed -n 's/^SKIPPED //p' "$scratch/pytest.log")
    return "$code"
}

stage_lint() {
    if ${quick:?}; then
        scripts/lint --quick
    else
        scripts/lint
    fi
}

stage_unit() {
    build plain
    run_ctest plain
}

stage_asan() {
    prepare_sanitizer address
    build asan
    run_ctest asan
}

stage_tsan() {
    prepare_sanitizer thread
    build tsan threaded_tests
    run_ctest tsan --label-regex '^threads$'
}

stage_fuzz() {
    scripts/fuzz --check
}

# From a copy of the sources, which is gone by the time that the packages are tried.
stage_install() {
    mkdir "$scratch/checkout"
    tar --create --exclude=./build --exclude=./.git . | tar --extract --directory "$scratch/checkout"
    quietly cmake -S "$scratch/checkout" -B "$scratch/user-build"
    quietly cmake --build "$scratch/user-build" --parallel "$(nproc)"
    cmake --install "$scratch/user-build" --prefix "$scratch/prefix"
    quietly "$scratch/prefix/bin/keyturn" --help

    # The variables, the code behind them, and the names of points, statements and saboteurs.
    local traces='KEYTURN_(TRAP|CRASH|SABOTAGE)|crash_(pass|is_)|item-read|\.sql:|before-checkpoint'
    if grep -aoE "$traces" "$scratch/prefix/bin/keyturn"; then
        echo "a user's build has crash points" >&2
        return 1
    fi
    check_hardening "$scratch/prefix/bin/keyturn"
    check_hardening "$scratch/user-build/lib/libkeyturn.so"
    if have dpkg-shlibdeps; then
        check_packages
    else
        note_missing "the Debian packages, which need dpkg-shlibdeps"
    fi
}

# check_hardening FILE
check_hardening() {
    local sign signs=('Type: +DYN' GNU_RELRO BIND_NOW 'GNU_STACK.* RW ' __stack_chk_fail printf_chk)
    if [[ $(uname -m) == x86_64 ]]; then
        signs+=(-fstack-clash-protection -fcf-protection=full)
    fi
    readelf --wide --headers --dynamic --dyn-syms --string-dump=.debug_str "$1" >"$scratch/elf"
    for sign in "${signs[@]}"; do
        if ! grep -qaE -e "$sign" "$scratch/elf"; then
            echo "$1 is not hardened: readelf shows no $sign" >&2
            return 1
        fi
    done
}

# check_depends PACKAGE PATTERN
check_depends() {
    local depends
    depends=$(dpkg-deb --field "$scratch/user-build/$1"_*.deb Depends)
    echo "$1 depends on $depends"
    [[ $depends =~ $2 ]]
}

# Goes on from the user's build, as docs/install.md says to make them, and uses what they hold.
check_packages() {
    local package usr=$scratch/unpacked/usr
    quietly cmake -S "$scratch/checkout" -B "$scratch/user-build" -DCMAKE_INSTALL_PREFIX=/usr
    quietly cmake --build "$scratch/user-build" --parallel "$(nproc)" --target package
    for package in "$scratch"/user-build/*.deb; do
        dpkg-deb --extract "$package" "$scratch/unpacked"
    done
    check_depends keyturn 'libpq5.*librdkafka1'
    check_depends libkeyturn0 '^libc6 [^,]*, libcurl[^,]*, libjansson4 [^,]*, libssl3[^,]*$'
    check_depends libkeyturn-dev '^libkeyturn0 \(= '

    rm -rf "$scratch/checkout" "$scratch/user-build"
    "$usr/bin/keyturn" --version
    quietly "$usr/bin/keyturn" demo
    "$usr/bin/keyturn" manual | cmp - "$usr/share/man/man1/keyturn.1"
    "$usr/bin/keyturn" completion bash | cmp - "$usr/share/bash-completion/completions/keyturn"
    "$usr/bin/keyturn" completion zsh | cmp - "$usr/share/zsh/vendor-completions/_keyturn"
    quietly cmake -S examples -B "$scratch/examples" -DCMAKE_PREFIX_PATH="$usr"
    quietly cmake --build "$scratch/examples"
}

stage_e2e() {
    build plain keyturn libkeyturn
    if $quick; then
        run_pytest plain -m "not slow and not services"
    elif ${usual:?}; then
        run_pytest plain -m "not slow"
    else
        run_pytest plain
    fi
}

stage_e2e_asan() {
    prepare_sanitizer address
    build asan keyturn libkeyturn
    if $quick; then
        run_pytest asan -m "sanitized and not slow and not services"
    else
        run_pytest asan -m sanitized
    fi
}
