#!/usr/bin/env bash
# Unpacks a release's source into an empty folder, so that it can be built in this tree's target
# folder and share the dependencies there. It needs a clone with its history.
#
#   scripts/unpack-release.sh COMMIT FOLDER
set -euo pipefail
commit=$1
folder=$2

# Cargo names a crate's artifacts after its path within the workspace. So the release's crates go one
# folder down, or they would take the place of this tree's, and then pass for them.
git -C "$(dirname "$0")/.." archive --prefix="$commit/" "$commit" | tar -xm -C "$folder"
cd "$folder"
mv "$commit"/Cargo.{toml,lock} .
sed -i -E -e "/^members = /s|\"([^\"]+)\"|\"$commit/\1\"|g" -e "s|path = \"|&$commit/|" Cargo.toml
# The same goes for the binary, which is named after itself alone.
find "$commit" -path '*/cli/Cargo.toml' \
    -exec sed -i "s/^name = \"vers\"$/name = \"vers-$commit\"/" {} +
