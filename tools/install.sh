#!/usr/bin/env bash
# `pip install` into a virtual environment, through uv where that works: it is much faster.
# Usage: tools/install.sh VENV PIP_ARGUMENT...
set -euo pipefail

venv=$1
shift

# uv does not read pip's settings, so a machine behind a private index falls back to pip.
if [[ -x $venv/bin/uv ]]; then
    "$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv" "$@" && exit
    echo "uv failed; trying pip" >&2
fi
"$venv/bin/python" -m pip install --quiet "$@"
