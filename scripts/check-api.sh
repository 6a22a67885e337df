#!/usr/bin/env bash
# Fails if a library's public API has changed by more than a minor release since the first one.
# It needs cargo-semver-checks, and a clone with its history.
set -euo pipefail
cd "$(dirname "$0")/.."

release=c77ff65
target=${CARGO_TARGET_DIR:-$PWD/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Left to itself, cargo-semver-checks resolves and builds all dependencies anew for each of ten
# descriptions. Here they are made from the locked versions, which clippy has checked already.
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

mkdir "$work/source"
git archive "$release" | tar -xm -C "$work/source"
describe "$work/source" released
describe . present

for library in "$work"/released/*.json; do
    cargo semver-checks --release-type minor --baseline-rustdoc "$library" \
        --current-rustdoc "$work/present/${library##*/}"
done
