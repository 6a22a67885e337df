#!/usr/bin/env bash
# Runs a command with a loopback, a process table, mounts and a temporary folder of its own, so
# that it can reach nothing else and leaves nothing behind. It needs Linux, root and iproute2.
#
#   scripts/confined.sh cargo test --workspace -- --ignored
set -euo pipefail

if [[ ${1:-} == --inside ]]; then
    ip link set lo up
    mount -t tmpfs -o size=4g tmpfs "$TMPDIR"
    # This shell stays as process 1, which collects the orphans.
    "${@:2}"
    exit
fi

unshare=(unshare --net --pid --fork --mount-proc --kill-child)
if ! "${unshare[@]}" true; then
    echo "cannot make namespaces; run this as root, or in a privileged container" >&2
    exit 1
fi
TMPDIR=$(mktemp -d)
export TMPDIR
trap 'rmdir "$TMPDIR"' EXIT
"${unshare[@]}" "$0" --inside "$@"
