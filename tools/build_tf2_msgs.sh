#!/usr/bin/env bash
# Build tf2_msgs into a virtual environment that holds the ROS 2 wheels and their generators.
# Usage: tools/build_tf2_msgs.sh VENV
set -euo pipefail

venv=$(cd "$1" && pwd)
package=$(cd "$(dirname "$0")/tf2_msgs" && pwd)
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"

steps() {
    cmake -S "$package" -B "$build" -DBUILD_TESTING=OFF \
        -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
        -DPython3_EXECUTABLE="$venv/bin/python" -DPYTHON_EXECUTABLE="$venv/bin/python" &&
        cmake --build "$build" --parallel "$(nproc)" &&
        cmake --install "$build" &&
        python -c "from tf2_msgs.msg import TFMessage; type(TFMessage).__import_type_support__()"
}

echo "Building tf2_msgs, which has no wheel"
if ! steps >"$build/log" 2>&1; then
    tail -n 30 "$build/log" >&2
    echo "tf2_msgs did not build: it needs a C++ compiler and Python's headers." >&2
    exit 1
fi
