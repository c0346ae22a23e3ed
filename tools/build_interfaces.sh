#!/usr/bin/env bash
# Build packages of tools/interfaces, in the order given, into a virtual environment that holds the
# ROS 2 wheels and their generators.
# Usage: tools/build_interfaces.sh VENV PACKAGE...
set -euo pipefail

venv=$(cd "$1" && pwd)
shift
interfaces=$(cd "$(dirname "$0")/interfaces" && pwd)
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"
unset MAKEFLAGS # CMake runs a make of its own

steps() {
    cmake -S "$interfaces/$1" -B "$build/$1" -DBUILD_TESTING=OFF \
        -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
        -DPython3_EXECUTABLE="$venv/bin/python" -DPYTHON_EXECUTABLE="$venv/bin/python" &&
        cmake --build "$build/$1" --parallel "$(nproc)" &&
        cmake --install "$build/$1" &&
        python -c "import rosidl_generator_py; rosidl_generator_py.import_type_support('$1')"
}

for package in "$@"; do
    echo "Building $package, which has no wheel"
    if ! steps "$package" >"$build/log" 2>&1; then
        tail -n 30 "$build/log" >&2
        echo "$package did not build: it needs a C++ compiler and Python's headers." >&2
        exit 1
    fi
done
