#!/usr/bin/env bash
# Follows the README, each guide and the RPC page from top to bottom, each in an empty folder. It runs every `sh` block in
# one shell, and then every `python` block. A `bash` block installs something or needs other hosts, and is left out.
#
# The guides use fixed ports, so run it as `scripts/confined.sh scripts/follow-guides.sh [PAGE...]`. It needs curl, jq, the
# Python package, and a debug build of `vers` and of the examples.
set -euo pipefail
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-$PWD/target}/debug
export PATH=$target:$target/examples:$PATH

blocks() { awk -v fence="\`\`\`$1" '$0 == "```" { inside = 0 } inside; $0 == fence { inside = 1 }' "$2"; }

(($#)) || set -- README.md docs/guides/*.md docs/reference/rpc.md
for page in "$@"; do
    work=$(mktemp -d)
    blocks sh "$page" >"$work/commands.sh"
    blocks python "$page" >"$work/programs.py"
    [[ -s $work/commands.sh ]] || { echo "$page has no commands" >&2 && exit 1; }
    mkdir "$work/folder"
    started=$SECONDS
    if ! (cd "$work/folder" && timeout 600 bash -eux ../commands.sh && python3 ../programs.py) >"$work/log" 2>&1 </dev/null ||
        grep -E '"code":-32(700|60[0-3])' "$work/log"; then
        tail -n 40 "$work/log" >&2
        echo "following $page has failed" >&2
        exit 1
    fi
    [[ -z ${VERBOSE:-} ]] || cat "$work/log"
    (cd "$work/folder" && vers testnet down) >/dev/null 2>&1 || true
    rm -rf "$work"
    echo "followed $page in $((SECONDS - started)) s"
done
