#!/usr/bin/env bash
# A real TimescaleDB for the tests, from Debian's packages. It trusts every local user and does not
# sync to disk: never keep real data in it.
set -euo pipefail

home=${FEEDERD_TEST_TIMESCALE_HOME:-/var/lib/feederd-timescale}
port=${FEEDERD_TEST_TIMESCALE_PORT:-54317}
suite=trixie
package=postgresql-17-timescaledb
programs=/usr/lib/postgresql/17/bin
export DEBIAN_FRONTEND=noninteractive LC_ALL=C

# Debian 13 has the package. Any other system gets it in a Debian 13 chroot at $home.
if grep -qsx "VERSION_CODENAME=$suite" /etc/os-release; then
    root='' cluster=$home/cluster
else
    root=$home cluster=/var/lib/postgresql/feederd
fi
data=$cluster/data

fail() {
    echo "timescale.sh: $*" >&2
    exit 1
}

# Children must not inherit descriptor 9, the lock: the server would hold it for good.
inside() { chroot "${root:-/}" "$@" 9>&-; }
as_postgres() { inside setpriv --reuid=postgres --regid=postgres --clear-groups "$@"; }

take_lock() {
    [[ $EUID == 0 ]] || fail "run this as root"
    [[ $home == /?* ]] || fail "FEEDERD_TEST_TIMESCALE_HOME must be an absolute path, not '$home'"
    mkdir -p "$(dirname "$home")"
    exec 9>"$home.lock"
    flock 9
}

is_installed() {
    # shellcheck disable=SC2016
    [[ $(inside dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]]
}

debian_mirror() {
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

build_chroot() {
    local mirror proxy draft=$home.new
    apt-get update -qq
    command -v debootstrap >/dev/null || apt-get install -y -qq debootstrap
    mirror=$(debian_mirror)
    eval "$(apt-config shell proxy Acquire::http::Proxy)"
    # An interrupted debootstrap leaves its mounts behind.
    umount -q "$draft/proc" "$draft/sys" 2>/dev/null || true
    rm -rf --one-file-system "$draft"
    # Where apt has no Debian mirror, as on Ubuntu, debootstrap picks its own.
    http_proxy=${proxy:-${http_proxy:-}} debootstrap --variant=minbase "$suite" "$draft" ${mirror:+"$mirror"} 9>&-
    [[ -z ${proxy:-} ]] || echo "Acquire::http::Proxy \"$proxy\";" >"$draft/etc/apt/apt.conf.d/90proxy"
    mv -T "$draft" "$home"
}

install_packages() {
    is_installed && return
    if [[ -n $root ]]; then
        # Only a finished base system is ever moved to $home, so anything else there is not ours to delete.
        if [[ ! -x $home/usr/bin/apt-get ]]; then
            [[ -z $(ls -A "$home" 2>/dev/null) ]] || fail "$home is not a Debian chroot: move it away"
            build_chroot
        fi
        # Keeps the packages from starting a server of their own.
        printf '#!/bin/sh\nexit 101\n' >"$home/usr/sbin/policy-rc.d"
        chmod +x "$home/usr/sbin/policy-rc.d"
    fi
    inside dpkg --configure -a || true # after an interruption; apt finishes what this cannot
    inside apt-get update -qq
    inside apt-get install -y -qq --fix-broken --no-install-recommends postgresql-17 "$package"
}

create_cluster() {
    [[ -d $root$data ]] && return
    rm -rf "$root$data.new"
    inside install -d -o postgres -g postgres "$cluster"
    as_postgres "$programs/initdb" --pgdata="$data.new" --auth=trust --encoding=UTF8 --locale=C \
        --no-sync --no-instructions -c dynamic_shared_memory_type=mmap >/dev/null
    mv -T "$root$data.new" "$root$data"
}

# The pid in the file may since have gone to another process; a postmaster works in its data folder.
is_running() {
    local pid
    pid=$(head -n 1 "$root$data/postmaster.pid" 2>/dev/null) || return 1
    [[ /proc/$pid/cwd -ef $root$data ]] && return
    # Root in a container may not look at another user's working folder.
    [[ $(cat "/proc/$pid/comm" 2>/dev/null) == postgres ]] && inside "$programs/pg_isready" -q -h 127.0.0.1 -p "$port"
}

start_server() {
    is_running && return
    rm -f "$root$data/postmaster.pid" "$root$cluster/server.log"
    local options="-c listen_addresses=127.0.0.1 -c port=$port -c unix_socket_directories="
    options+=" -c shared_preload_libraries=timescaledb -c fsync=off"
    # Its background workers would connect to each test's database and delay dropping it.
    options+=" -c timescaledb.max_background_workers=0"
    as_postgres "$programs/pg_ctl" start --silent --wait -D "$data" -l "$cluster/server.log" -o "$options" ||
        fail "the server did not start: $(tail -n 5 "$root$cluster/server.log")"
}

stop_server() {
    is_running || return 0
    as_postgres "$programs/pg_ctl" stop --silent --wait -D "$data" --mode=fast
}

case ${1:-} in
install)
    take_lock
    install_packages
    ;;
start)
    take_lock
    install_packages
    create_cluster
    start_server
    ;;
stop)
    take_lock
    stop_server
    ;;
status) is_running ;;
url) echo "postgresql://postgres@127.0.0.1:$port/postgres" ;;
*)
    echo "usage: $0 install | start | stop | status | url" >&2
    exit 2
    ;;
esac
