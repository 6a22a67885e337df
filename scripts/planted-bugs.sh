#!/usr/bin/env bash
# Shows that the tests can fail: plants one bug at a time in a copy of the last commit, and lists
# the tests that catch it. It fails if a bug goes unnoticed.
set -euo pipefail
cd "$(dirname "$0")/.."

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
copy=$(mktemp -d)
git archive HEAD | tar -xm -C "$copy"
cd "$copy"
# The build folder is shared for the dependencies' sake, and no planted bug may stay in it.
trap 'cargo clean --quiet --profile dev --workspace; rm -rf "$copy"' EXIT

# plant NAME FILE RIGHT WRONG
plant() {
    local file=$2 text caught
    text=$(<"$file")
    [[ $text == *"$3"* ]] || { echo "$file no longer holds: $3" >&2; return 1; }
    echo "${text/"$3"/"$4"}" >"$file"
    caught=$(cargo test --workspace --no-fail-fast --lib --test suite -- \
        decoder:: rules:: state:: proposals:: scenarios::every_built_in 2>&1 |
        sed -n 's/^test \(.*\) \.\.\. FAILED$/  \1/p' || true)
    echo "$text" >"$file"
    printf '%s\n%s\n' "$1" "${caught:-  NOT CAUGHT}"
    [ -n "$caught" ]
}

plant "the decoder's threshold lowered by one" coding/src/decoder.rs \
    '*support > liars' '*support >= liars'
plant "a worker counted in two groups" coding/src/decoder.rs \
    'if !self.workers.insert(worker)' 'if !self.workers.insert(worker) && self.groups.contains_key(&tag) && self.groups[&tag].workers().any(|n| n == worker)'
plant "a sender allowed twice" chain/src/rules.rs \
    'if !seen.insert(sender.id)' 'if !seen.insert(sender.id) && false'
plant "a sender from another shard allowed" chain/src/rules.rs \
    'if sender.id.shard != block.header.shard' 'if false'
plant "a cross-shard credit dropped" chain/src/changes.rs \
    'changes.credit(payment.to, payment.amount);' \
    'if !matches!(payment.to, Receiver::Account(to) if to.shard != sender.id.shard) { changes.credit(payment.to, payment.amount) }'
