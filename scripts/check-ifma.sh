#!/usr/bin/env bash
# Lints the batch verifier that only a build for AVX-512 IFMA has. On a processor that has those
# instructions, it also holds that verifier against ed25519-zebra.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ $(uname -m) != x86_64 ]]; then
    echo "not checked: this is no x86-64 machine"
    exit
fi

# Naming the target keeps the flags from build scripts, and these artifacts apart from the others.
export RUSTFLAGS="-C target-feature=+avx512f,+avx512bw,+avx512dq,+avx512ifma"
flags=(--locked --package vers-chain --target x86_64-unknown-linux-gnu
    --config 'profile.dev.package."*".opt-level=0'
    --config 'profile.dev.package.ed25519-simd.opt-level=2')
cargo clippy "${flags[@]}" -- -D warnings
if grep -qw avx512ifma /proc/cpuinfo; then
    cargo test "${flags[@]}" --test suite signatures::
else
    echo "not run: this processor lacks AVX-512 IFMA"
fi
