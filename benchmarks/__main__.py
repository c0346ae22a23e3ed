"""Runs the named benchmarks, or all, each in a process with a peak memory of its own."""

from __future__ import annotations

import subprocess
import sys

BENCHMARKS = ("accuracy", "engine", "replay", "live", "publish_odom", "stream", "endurance")

failures = 0
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    failures += bool(subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]))
sys.exit(bool(failures))
