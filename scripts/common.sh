# shellcheck shell=bash
# Shared by examples/demo and tests/run, which source it from the project's root.

# Debian's Python packages belong to Debian's python3, which may not be first on PATH.
python=/usr/bin/python3
[ -x "$python" ] || python=python3

is_installed() {
    # Any flavour of libcurl will do, and installing ours would remove the one that is there.
    if [ "$1" = libcurl4-gnutls-dev ] && pkg-config --exists libcurl 2>/dev/null; then
        return 0
    fi
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

# install_packages build|all
install_packages() {
    local last='$' packages
    [ "$1" = all ] || last='/^# tests/'
    mapfile -t packages < <(sed -n "1,${last}p" scripts/packages.txt | grep -v '^#')
    install_missing "${packages[@]}"
}

# install_missing PACKAGE...
install_missing() {
    local package missing=() sudo=()
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian. Install your system's equivalents of: $*" >&2
        return 0
    fi
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing: ${missing[*]}" >&2
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
    # The tests want these packages' programs, not daemons that listen on your machine.
    for package in "${missing[@]}"; do
        if [[ $package =~ ^(mosquitto|prometheus)$ && -d /run/systemd/system ]]; then
            "${sudo[@]}" systemctl disable --now "$package" >&2
        fi
    done
}

# configure FOLDER [MESON OPTION...]
configure() {
    [ -f "$1/build.ninja" ] && return 0
    local output
    output=$(meson setup "$@" 2>&1) || { echo "$output" >&2; return 1; }
}
