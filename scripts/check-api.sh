#!/usr/bin/env bash
# Fails if a library's public API has changed by more than a minor release since any release.
# It needs cargo-semver-checks, and a clone with its history.
set -euo pipefail
cd "$(dirname "$0")/.."

releases=(c77ff65 3bc3404)
target=${CARGO_TARGET_DIR:-$PWD/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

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
    CARGO_TARGET_DIR=$target cargo clean --quiet --doc
    RUSTDOC=$work/rustdoc CARGO_TARGET_DIR=$target \
        RUSTDOCFLAGS="-Z unstable-options --output-format json --document-private-items \
--document-hidden-items --cap-lints allow" \
        cargo doc --locked --manifest-path "$1/Cargo.toml" --workspace --no-deps
    mkdir "$work/$2"
    mv "$target"/doc/vers_*.json "$work/$2"
}

describe . present
for release in "${releases[@]}"; do
    mkdir "$work/source-$release"
    scripts/unpack-release.sh "$release" "$work/source-$release"
    describe "$work/source-$release" "$release"
    for library in "$work/$release"/*.json; do
        echo "${library##*/} against $release" >&2
        cargo semver-checks --release-type minor --baseline-rustdoc "$library" \
            --current-rustdoc "$work/present/${library##*/}"
    done
done
