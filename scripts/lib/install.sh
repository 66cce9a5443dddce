# shellcheck shell=bash
# Installs what is missing: Debian packages, and the tests' Python tools. Source common.sh first.

# shellcheck source=scripts/lib/packages.sh
source "$ROOT/scripts/lib/packages.sh"

HELM_VERSION=4.2.0

is_installed() {
    local choices=("$1")
    case $1 in
    postgresql) choices+=('postgresql-[0-9][0-9]') ;;
    libcurl4-openssl-dev) choices+=(libcurl4-gnutls-dev libcurl4-nss-dev) ;;
    esac
    [[ $(dpkg-query --show --showformat='<${db:Status-Status}>' "${choices[@]}" 2>/dev/null) == \
        *'<installed>'* ]]
}

# install_packages PACKAGE...: needs root or sudo only if one is missing.
install_packages() {
    if ! have apt-get; then
        say "This is not Debian, so nothing is installed; scripts/lib/packages.sh lists what is needed."
        return
    fi
    local package missing=() as_root=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    if ((${#missing[@]} == 0)); then
        return
    fi

    local by_hand="as root, run: apt-get update && apt-get install ${missing[*]}"
    say "Installing ${missing[*]}"
    if ((EUID != 0)); then
        if ! have sudo || ! sudo true; then
            die "installing packages needs root or sudo" "$by_hand"
        fi
        as_root=(sudo)
    fi
    quietly "${as_root[@]}" bash "$ROOT/scripts/lib/apt-install" "${missing[@]}" ||
        die "apt-get could not install the packages" "$by_hand"
}

fill_venv() {
    local venv=$1 wanted=$ROOT/tests/requirements.txt bare=$ROOT/tests/requirements-bare.txt
    local install=("$venv/bin/python" -m pip install --disable-pip-version-check)
    if cat "$wanted" "$bare" | cmp -s - "$venv/requirements.txt" && [[ -x $venv/bin/python ]]; then
        return
    fi
    say "Installing the Python tools into $venv"
    rm -f "$venv/requirements.txt"
    # The system's Python, which outlasts whichever one a version manager has put first.
    PATH=/usr/bin:$PATH quietly python3 -m venv "$venv" &&
        quietly "${install[@]}" -r "$wanted" &&
        quietly "${install[@]}" --no-deps --ignore-requires-python -r "$bare" &&
        cat "$wanted" "$bare" >"$venv/requirements.txt"
}

# Puts the tools of tests/requirements.txt first on PATH.
use_venv() {
    mkdir -p "$CACHE"
    (flock 9 && fill_venv "$CACHE/venv") 9>"$CACHE/venv.lock" ||
        die "cannot install tests/requirements.txt" "remove $CACHE/venv and try again"
    export PATH=$CACHE/venv/bin:$PATH
}

# Sets KEYTURN_TEST_HELM to the helm on PATH, or else to one from conda-forge, since Debian has none.
# It is left unset if there is no way to get one.
use_helm() {
    local folder=$CACHE/helm-$HELM_VERSION
    if have helm; then
        KEYTURN_TEST_HELM=$(command -v helm)
        export KEYTURN_TEST_HELM
        return
    fi
    if [[ ! -x $folder/bin/helm ]] && have micromamba; then
        say "Installing Helm into $folder"
        rm -rf "$folder"
        quietly micromamba create --yes --prefix "$folder" --channel conda-forge \
            "kubernetes-helm=$HELM_VERSION" || true
    fi
    if [[ -x $folder/bin/helm ]]; then
        export KEYTURN_TEST_HELM=$folder/bin/helm
    fi
}
