#!/usr/bin/env bash
# Run the tests of the compiled code on a scratch copy whose extension is built with ASan and UBSan. Needs gcc.
# Usage: tools/sanitize.sh VENV, from the root of the checkout
set -euo pipefail

python=$(cd "$1" && pwd)/bin/python
export RIDGEKF_DATA=${RIDGEKF_DATA:-$PWD/../shared/data}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
tar -c --exclude='*.so' README.md package.xml pyproject.toml setup.py config ridgekf_node test tools |
    tar -x -C "$scratch"
cd "$scratch"

flags="-fsanitize=address,undefined -fno-sanitize-recover=all"
# Python builds extensions with -fwrapv, which would hide signed overflow.
CC=gcc CFLAGS="$flags -fno-wrapv -fno-omit-frame-pointer -g" LDFLAGS=$flags \
    "$python" setup.py --quiet build_ext --inplace
# The extension is optional, so a failed build would otherwise pass unseen.
nm --dynamic ridgekf_node/native/_native*.so | grep __asan_init >/dev/null

# Python's own allocator would hide overruns, and the interpreter leaks by design. A report goes
# straight to the descriptor before the process aborts, so pytest must not capture that.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 \
    PYTHONMALLOC=malloc PYTHONPATH=$scratch \
    "$python" -m pytest --capture=sys --timeout=900 test/kernel test/messages test/bags
