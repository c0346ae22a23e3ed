"""Runs the named benchmarks, or all, each in a process with a peak memory of its own."""

from __future__ import annotations

import subprocess
import sys

HAVE_SHORT_RUNS = (
    "consistency",
    "replay",
    "long_bag",
    "live",
    "publish_odom",
    "stream",
    "endurance",
)
BENCHMARKS = (
    "scoreboard",
    "vehicles",
    "faults",
    "accuracy",
    "ridge",
    "calibration",
    "engine",
    "anchors",
    *HAVE_SHORT_RUNS,
)

names = [word for word in sys.argv[1:] if word != "--short"]
failures = 0
for name in names or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    options = ["--short"] if "--short" in sys.argv and name in HAVE_SHORT_RUNS else []
    failures += bool(subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *options]))
sys.exit(bool(failures))
