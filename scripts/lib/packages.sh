# shellcheck shell=bash disable=SC2034
# The Debian packages that keyturn needs, one a line. install.sh installs them.

# To build and run keyturn.
BUILD_PACKAGES=(
    ca-certificates
    cmake
    gcc
    libargon2-dev
    libc6-dev
    libcurl4-openssl-dev
    libexpat1-dev
    libgnutls28-dev
    libicu-dev
    libinih-dev
    libjansson-dev
    libmariadb-dev
    libmicrohttpd-dev
    libp11-kit-dev
    libpq-dev
    libprotobuf-c-dev
    librdkafka-dev
    libsodium-dev
    libssl-dev
    libzstd-dev
    make
    pkg-config
    postgresql
    zlib1g-dev
    protobuf-c-compiler
)

# For every run of the tests.
TEST_PACKAGES=(
    acl
    attr
    dpkg-dev
    file
    g++
    groff-base
    jq
    clang-format
    clang-tidy
    libcunit1-dev
    ninja-build
    openssl
    procps
    python3
    python3-venv
    shellcheck
    systemd
    zsh
)

# For scripts/fuzz.
FUZZ_PACKAGES=(
    clang
    libclang-rt-dev
    ninja-build
)

# For the servers other than PostgreSQL, which the quick tests do without.
SERVER_PACKAGES=(
    ceph-mon
    ceph-osd
    curl
    default-jre-headless
    kcat
    mariadb-server
    maven
    opensc
    pgbouncer
    prometheus
    radosgw
    rclone
    softhsm2
    time
    wrk
)
