#!/usr/bin/env bash
# Fails if a program that was written against any release would no longer compile. For each release:
#
# 1. cargo-semver-checks compares the items that are still defined in the same crate.
# 2. A generated program that uses every public item, moved or not, is compiled.
# 3. The release's own command line is built on the present libraries. That of the last one is run.
#
# It needs cargo-semver-checks, Node.js, and a clone with its history.
set -euo pipefail
cd "$(dirname "$0")/.."

releases=(c77ff65 3bc3404)
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR=$target
work=$(mktemp -d)
launcher=

clean_up() {
    # The launcher stops its nodes before it ends.
    if [[ $launcher ]] && kill "$launcher" 2>/dev/null; then wait "$launcher" || true; fi
    rm -rf "$work"
}
trap clean_up EXIT

say() { printf '%s (after %d s)\n' "$1" "$SECONDS" >&2; }

# Left to itself, cargo-semver-checks resolves and builds all dependencies anew for each library's
# description. Here they are made from the locked versions, which clippy has checked already.
# Only rustdoc is told to allow its JSON output, so that nothing else is built again.
cat >"$work/rustdoc" <<EOS
#!/bin/sh
RUSTC_BOOTSTRAP=1 exec $(command -v rustdoc) "\$@"
EOS
chmod +x "$work/rustdoc"

# describe WORKSPACE NAME
describe() {
    cargo clean --quiet --doc
    RUSTDOC=$work/rustdoc \
        RUSTDOCFLAGS="-Z unstable-options --output-format json --document-private-items \
--document-hidden-items --cap-lints allow" \
        cargo doc --locked --manifest-path "$1/Cargo.toml" --workspace --no-deps
    mkdir "$work/$2"
    mv "$target"/doc/vers_*.json "$work/$2"
}

# compare RELEASE
compare() {
    local library present
    for library in "$work/$1"/*.json; do
        say "Comparing ${library##*/} with $1"
        present=$work/present/${library##*/}
        node scripts/api/unmoved.mjs "$library" "$present" >"$work/unmoved.json"
        cargo semver-checks --release-type minor --baseline-rustdoc "$work/unmoved.json" \
            --current-rustdoc "$present"
    done
}

# The releases' users are built as further members of a copy of this workspace, whose crates are
# links to the real ones. Cargo then shares the libraries' artifacts with `cargo test`.
users=$work/users
mkdir "$users"
cp Cargo.toml Cargo.lock "$users"
for manifest in */Cargo.toml; do ln -s "$PWD/${manifest%/*}" "$users"; done

# add_user RELEASE
add_user() {
    local source=$work/source-$1 user=$users/user-of-$1
    mkdir "$user"
    cp -r "$(find "$source" -path '*/cli/src')" "$user/src"
    if [[ $1 == c77ff65 ]]; then
        # `Role::start` is hidden, and so no part of the API. It has gained an argument since.
        sed -i 's/}\.start(home)?/}.start(home, \&|| false)?/' "$user/src/scenario.rs"
    fi
    node scripts/api/program.mjs "$work/$1" >"$user/api.rs"
    cargo metadata --no-deps --format-version 1 --manifest-path "$source/Cargo.toml" >"$work/metadata.json"
    node scripts/api/manifest.mjs "$1" "$work/metadata.json" "$user/api.rs" >"$user/Cargo.toml"
    sed -i "s/^members = \[/&\"user-of-$1\", /" "$users/Cargo.toml"
    printf '\n[profile.dev.package.user-of-%s]\nopt-level = 0\nincremental = false\n' "$1" >>"$users/Cargo.toml"
}

say "Describing the present libraries"
describe . present
for release in "${releases[@]}"; do
    say "Describing $release"
    mkdir "$work/source-$release"
    scripts/unpack-release.sh "$release" "$work/source-$release"
    describe "$work/source-$release" "$release"
    compare "$release"
    add_user "$release"
done

# Building an example turns on the features that dev-dependencies ask for, just as `cargo test` does.
# Cargo adds the new members to the copy of Cargo.lock, and keeps the versions that are there.
say "Building each release's users on the present libraries"
cargo build --manifest-path "$users/Cargo.toml" --workspace --keep-going \
    --example 'api-of-*' --bin 'cli-of-*'

say "Running the command line of ${releases[-1]}"
vers=$target/debug/cli-of-${releases[-1]}
cd "$work"
unset "${!VERS_@}"
timeout 120 "$vers" scenario run discrepancy --sim

# await COMMAND...
await() {
    for _ in {1..600}; do "$@" >/dev/null 2>&1 && return; sleep 0.1; done
    echo "gave up waiting for: $*" >&2
    tail testnet.log >&2
    return 1
}
has_arrived() { "$vers" account 1.1 --json | grep '"balance": "1250"'; }

# The nodes listen on free ports of the loopback.
"$vers" testnet up --nodes 5 --shards 2 --balance 1000 >testnet.log 2>&1 &
launcher=$!
await "$vers" round 1
timeout 120 "$vers" send --from 0.0 --to 1.1 --amount 250
await has_arrived
say "The API of every release is kept"
