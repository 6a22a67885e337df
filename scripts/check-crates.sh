#!/usr/bin/env bash
# Checks the crates that a program may use without a node: what they link, and that they compile by
# themselves. A build of the workspace shows neither, because it gives each crate every feature that
# any other crate asks of it.
set -euo pipefail
cd "$(dirname "$0")/.."

# linked PACKAGE [FLAG...] prints the name of each crate that a user of the package links.
linked() {
    cargo tree --locked --edges normal --prefix none --package "$@" | cut -d ' ' -f 1 | sort -u
}

# ban PATTERN PACKAGE [FLAG...] fails if the package links a crate whose whole name matches.
ban() {
    local crates found
    crates=$(linked "${@:2}")
    found=$(grep -Ex "$1" <<<"$crates") || return 0
    echo "$2 must not link: ${found//$'\n'/ }" >&2
    echo "To see why it does, run: cargo tree --edges normal --package $2 --invert CRATE" >&2
    return 1
}

ban 'libp2p.*|sled|axum|tokio' vers-client
ban 'libp2p.*|sled' vers-mirror

# Malachite always depends on tokio, which its source never uses, and through multiaddr on
# libp2p-identity. So the replica may link those two, but only through Malachite, and only with no
# feature of tokio turned on, which leaves it without a runtime. Tokio's `default` is empty.
ban 'libp2p.*|sled|axum|tokio|ureq' vers-replica --prune arc-malachitebft-core-consensus
ban 'libp2p.*|sled|axum|ureq' vers-replica --prune libp2p-identity
tree=$(cargo tree --locked --edges normal --prefix none --package vers-replica --format '{p} [{f}]')
if grep '^tokio ' <<<"$tree" | grep -Ev '\[(default)?\]' >&2; then
    echo "vers-replica must not turn on any feature of tokio" >&2
    exit 1
fi

# The released crates had no features, so their users get all that they had only through the defaults.
for need in vers-chain:disk vers-consensus:engine; do
    features=$(cargo tree --locked --edges normal --depth 0 --format '{f}' --package "${need%:*}")
    if [[ ,$features, != *,${need#*:},* ]]; then
        echo "${need%:*} must keep ${need#*:} among its default features" >&2
        exit 1
    fi
done

# The dependencies have other features here than in the workspace, so many are checked anew, and the
# procedural macros are built anew. Optimizing those would take longer than all the rest.
lint() {
    cargo clippy --locked --config 'profile.dev.package."*".opt-level=0' --package "$@" -- -D warnings
}
lint vers-client --no-default-features
lint vers-client
lint vers-replica
