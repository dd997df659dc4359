# shellcheck shell=bash
# Sourced by the other scripts. It moves to the root of the checkout, and each need_* function
# installs what is missing of one thing on Debian or Ubuntu, saying so first.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# An ordinary user's PATH may lack the sbin folders, and a fresh rustup is on nobody's.
export PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH:/usr/local/sbin:/usr/sbin:/sbin"

say() { echo "pnrt: $*" >&2; }
fail() { say "$@"; exit 1; }
has() { command -v "$1" > /dev/null; }
is_offered() { apt-cache show "$1" 2> /dev/null | grep '^Version:' > /dev/null; }

# sudo asks for a password only if there is a terminal to answer on.
can_be_root() {
    ((EUID == 0)) || { has sudo && { sudo -n true 2> /dev/null || { [[ -t 0 ]] && sudo -v; }; }; }
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

apt_get() {
    can_be_root || fail "that needs root; run \`apt-get $*\` as root, then try again"
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 "$@" < /dev/null >&2
}

need_packages() {
    if ! has dpkg-query; then
        say "this is not Debian or Ubuntu, so install the like of these yourself: $*"
        return
    fi
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2> /dev/null) == *"ok installed"* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing with apt-get: ${missing[*]}"
    # One broken source fails the update, though the others may have all that is needed.
    if can_be_root; then apt_get update || true; fi
    apt_get install -y --no-install-recommends --no-remove "${missing[@]}"
}

need_rustup() {
    has rustup && return
    # The distribution's rustup would displace its cargo.
    if ! has cargo && is_offered rustup; then
        need_packages rustup ca-certificates
    else
        need_packages curl ca-certificates
        say "installing rustup from rustup.rs into ${CARGO_HOME:-$HOME/.cargo}"
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --default-toolchain none
    fi
    hash -r
}

need_rust() {
    local least present
    least=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    present=$(cargo --version 2> /dev/null | cut -d ' ' -f 2) || true
    printf '%s\n' "$least" "${present:-0}" | sort --version-sort --check=quiet && return
    need_rustup
    if ! rustup toolchain list | grep "^$least-" > /dev/null; then
        say "installing Rust $least with rustup"
        rustup toolchain install "$least" --profile minimal --no-self-update
    fi
    # For these scripts alone: a default that the user has chosen stays.
    export RUSTUP_TOOLCHAIN=$least
}

need_build_tools() {
    need_packages gcc libc6-dev make clang pkg-config libelf-dev zlib1g-dev
    need_rust
}

need_python_tools() {
    export PATH="$PWD/.venv/bin:$PATH"
    cmp -s integration/requirements.txt .venv/requirements.txt && return
    need_packages python3-venv
    say "installing integration/requirements.txt into .venv"
    [[ -x .venv/bin/pip ]] || python3 -m venv .venv
    .venv/bin/pip install --quiet --disable-pip-version-check -r integration/requirements.txt
    cp integration/requirements.txt .venv/
}

need_node_tools() {
    local folder=integration/node
    cmp -s $folder/package-lock.json $folder/node_modules/package-lock.json && return
    if ! has node || ! has npm; then need_packages nodejs npm; fi
    say "installing $folder/package-lock.json into $folder/node_modules"
    npm ci --prefix $folder --ignore-scripts --no-audit --no-fund --loglevel error >&2
    cp $folder/package-lock.json $folder/node_modules/
}

# Puts a package's files into a folder, by default .venv/PACKAGE, and installs only the libraries that
# it needs. So no service starts, and no kernel gets into the boot menu.
unpack() {
    local package=$1 folder=${2:-.venv/$1}
    say "unpacking $package into $folder, without installing it"
    mkdir -p "$folder"
    (cd "$folder" && { apt-get -qq download "$package" 2> /dev/null || { apt_get update && apt-get -qq download "$package"; }; })
    unpack_downloads "$folder"
}

# The same for the packages that have been downloaded into a folder.
unpack_downloads() {
    local file libraries
    for file in "$1"/*.deb; do
        # Prometheus depends on JavaScript for its own pages.
        mapfile -t libraries < <(dpkg-deb --field "$file" Depends | grep -oE '\blib[^ ,:]+' | grep -v ^libjs-)
        need_packages "${libraries[@]}"
        dpkg-deb --extract "$file" "$1"
        rm "$file"
    done
}

# Installing lldpd would start a daemon that announces this machine on all its networks. So the
# package is only unpacked, and run through scripts/lldpd/.
need_lldpd() {
    has lldpd && return
    has apt-get || { need_packages lldpd; return; }
    export PATH="$PWD/scripts/lldpd:$PATH"
    [[ -x .venv/lldpd/usr/sbin/lldpd ]] || unpack lldpd
}

# Links programs of a package that has a service into .venv/bin. They are named by their paths.
need_unpacked() {
    local package=$1 program
    shift
    has "${1##*/}" && return
    has apt-get || { need_packages "$package"; return; }
    unpack "$package"
    for program; do ln -sf "../$package/$program" .venv/bin/; done
}

need_monitoring_tools() {
    need_packages mosquitto-clients
    need_unpacked mosquitto usr/sbin/mosquitto usr/bin/mosquitto_passwd
    # Later releases have promtool in a package of its own. Ubuntu has Chromium only as a snap.
    if is_offered promtool; then need_packages promtool; else need_unpacked prometheus usr/bin/promtool; fi
    if is_offered chromium-driver; then
        need_packages chromium chromium-driver
    elif ! has chromedriver; then
        say "the status page is tested only if chromium and chromedriver are on the PATH"
    fi
}

# Building it takes many minutes, so conda-forge's is taken where micromamba is at hand.
need_cargo_deny() {
    local folder=$PWD/.venv/cargo-deny version=0.19.0
    has cargo-deny && return
    if [[ ! -x $folder/bin/cargo-deny ]]; then
        say "installing cargo-deny $version into $folder"
        { has micromamba && micromamba create --quiet --yes --prefix "$folder" --override-channels \
            --channel conda-forge "cargo-deny=$version" >&2; } ||
            cargo install --locked --debug --root "$folder" "cargo-deny@$version"
    fi
    export PATH="$PATH:$folder/bin"
}

build_for_tests() {
    need_build_tools
    need_packages iproute2 ethtool util-linux mount procps tshark libxml2-utils snmp strace g++
    need_python_tools
    need_node_tools
    need_lldpd
    need_monitoring_tools
    # With the tests, so that both commands agree on the dependencies' features and build them once.
    cargo build --workspace --bins --tests --examples --locked
}

run_pytest() {
    # sudo clears the environment. Without bytecode, root writes nothing into the checkout.
    local name pytest=(env PATH="$PATH" PYTHONDONTWRITEBYTECODE=1)
    for name in CI PNRT_REFERENCE_DIR CARGO_TARGET_DIR; do
        [[ -v $name ]] && pytest+=("$name=${!name}")
    done
    pytest+=(.venv/bin/python -m pytest "$@")

    ((EUID == 0)) || say "the integration tests run in a network namespace of their own; XDP needs sudo"
    if can_be_root; then
        as_root "${pytest[@]}"
    else
        say "running them without privileges, so those that need root are skipped"
        "${pytest[@]}"
    fi
}
