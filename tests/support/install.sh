# shellcheck shell=bash
# Installs what the tests need. Sourced by tests/servers.

# Debian keeps the servers' programs off a user's PATH.
PATH=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH:/usr/sbin

is_installed() {
    case $1 in
        postgresql) command -v initdb ;;
        mariadb-server) command -v mariadbd ;;
        locales) [[ -e /usr/share/i18n/locales/de_DE ]] ;;
        *) type -P "$1" ;;
    esac >/dev/null
}

# install_missing DEBIAN_PACKAGE...
install_missing() {
    local package missing=() sudo=()
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    command -v apt-get >/dev/null || fail "install these, put their programs on PATH and try again: ${missing[*]}"
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "run this as root and try again: apt-get install ${missing[*]}"
        sudo=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" bash -euc "$(declare -f apt_install); apt_install ${missing[*]}" >&2 </dev/null
    PATH=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH
}

# Runs as root. Debian starts a server as it installs it, unless policy-rc.d objects.
apt_install() {
    if [[ ! -e /usr/sbin/policy-rc.d ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
        chmod 755 /usr/sbin/policy-rc.d
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"

    # Nor should the next boot start them.
    [[ -d /run/systemd/system ]] || return 0
    for package; do
        case $package in
            postgresql | mariadb-server | pgbouncer) systemctl disable "${package%-server}" ;;
        esac
    done
}

# use_conda_forge NAME PACKAGE...: installs the packages once, and sets $programs to their folder.
use_conda_forge() {
    # Not under $HOME, which the account that runs the servers may not enter.
    local cache=${ROWSTREAM_TEST_CACHE:-/var/tmp/rowstream-servers-$EUID}
    local prefix=$cache/$1
    (umask 022 && mkdir -p "$cache")
    [[ -O $cache ]] || fail "$cache belongs to another user; set ROWSTREAM_TEST_CACHE"
    if [[ ! -e $prefix/installed ]]; then
        command -v micromamba >/dev/null || fail "installing ${*:2} needs micromamba"
        echo "Installing ${*:2} in $prefix" >&2
        rm -rf "$prefix"
        (umask 022 && micromamba create --quiet --yes --prefix "$prefix" \
            --override-channels --channel conda-forge "${@:2}") >&2 </dev/null
        touch "$prefix/installed"
    fi
    programs=$prefix/bin/
}
