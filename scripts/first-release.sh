#!/usr/bin/env bash
# Builds the binary of the first release, for the test of a mixed network, and prints its path.
# It needs a clone with its history.
set -euo pipefail
cd "$(dirname "$0")/.."

target=${CARGO_TARGET_DIR:-$PWD/target}
folder=$target/first-release
if [[ ! -x $folder/vers ]]; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    git archive c77ff65 | tar -xm -C "$work"
    # It shares most dependencies with this release, but must not take the place of its binary.
    sed -i 's/^name = "vers"$/name = "vers-first"/' "$work/crates/cli/Cargo.toml"
    CARGO_TARGET_DIR=$target cargo build --locked --workspace --manifest-path "$work/Cargo.toml" >&2
    mkdir -p "$folder"
    mv "$target/debug/vers-first" "$folder/vers"
fi
echo "$folder/vers"
