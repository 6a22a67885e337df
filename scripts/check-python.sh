#!/usr/bin/env bash
# Lints the Python package, builds its wheel, installs that in a fresh environment, and tests it from outside the
# checkout. It then follows the guides, which need that environment too. It needs root, Python 3.11 or later with venv, and
# a debug build of `vers` and of the examples.
#
# With --from-git it installs as a user would instead, with pip from this repository's last commit. That is an optimized
# build, which takes some minutes. With --build-only it stops once it has the wheel.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
export VERS=${VERS:-$CARGO_TARGET_DIR/debug/vers}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/env"
export PATH=$work/env/bin:$PATH PYTHONDONTWRITEBYTECODE=1
pip install --quiet --disable-pip-version-check --requirement python/requirements-dev.txt

cd python
cargo fmt --check
ruff check --no-cache
ruff format --no-cache --check
mypy --cache-dir "$work/mypy"
if [[ ${1:-} == --from-git ]]; then
    package="git+file://$root#subdirectory=python"
else
    cargo clippy --locked -- -D warnings
    maturin build --profile dev --out "$work/wheels"
    package=$(echo "$work"/wheels/*.whl)
fi

[[ ${1:-} != --build-only ]] || exit 0

cd "$work"
pip install --quiet --disable-pip-version-check "$package"
python -m mypy.stubtest vers._native
"$root/scripts/confined.sh" pytest -p no:cacheprovider "$root/python/tests"
"$root/scripts/confined.sh" "$root/scripts/follow-guides.sh"
