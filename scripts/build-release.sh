#!/usr/bin/env bash
# Builds the binary of a release, for the tests of mixed networks, and prints its path.
# It needs a clone with its history.
#
#   FIRST_RELEASE=$(scripts/build-release.sh c77ff65)
#   SECOND_RELEASE=$(scripts/build-release.sh 3bc3404)
set -euo pipefail
cd "$(dirname "$0")/.."

commit=${1:?name the commit of a release}
target=${CARGO_TARGET_DIR:-$PWD/target}
folder=$target/releases/$commit
if [[ ! -x $folder/vers ]]; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    scripts/unpack-release.sh "$commit" "$work"
    CARGO_TARGET_DIR=$target CARGO_INCREMENTAL=0 \
        cargo build --locked --workspace --manifest-path "$work/Cargo.toml" >&2
    mkdir -p "$folder"
    mv "$target/debug/vers-$commit" "$folder/vers"
fi
echo "$folder/vers"
