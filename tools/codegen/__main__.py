"""Renew the generated files, or with --check, fail if they are stale."""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType

GENERATED = Path(__file__).resolve().parents[2] / "ridgekf_node" / "kernel" / "generated"
_MODELS = "ridgekf_node.kernel.generated.models"
# The C follows from the generated Python, so each stage needs an interpreter of its own.
STAGES = {"derive": ("models.py",), "translate": ("records.h", "kernels.h")}


class _NotYetGenerated(ModuleType):
    """Stands in for the file that is being written, which the models' modules import."""

    def __getattr__(self, name: str) -> tuple[()]:
        if name.startswith("__"):
            raise AttributeError(name)
        return ()


def run_stage(stage: str, check: bool) -> int:
    if stage == "derive":
        sys.modules[_MODELS] = _NotYetGenerated(_MODELS)
    write: Callable[[], tuple[str, ...]] = import_module(f"tools.codegen.{stage}").files
    for name, text in zip(STAGES[stage], write(), strict=True):
        path = GENERATED / name
        if path.exists() and path.read_text(encoding="utf-8") == text:
            continue
        if check:
            print(f"{path.name} is stale: run `make generate`", file=sys.stderr)
            return 1
        path.write_text(text, encoding="utf-8")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--stage", choices=STAGES)
    arguments = parser.parse_args()
    if arguments.stage:
        return run_stage(arguments.stage, arguments.check)
    command = [sys.executable, "-m", "tools.codegen", *sys.argv[1:], "--stage"]
    return int(any(subprocess.call([*command, stage]) for stage in STAGES))


if __name__ == "__main__":
    sys.exit(main())
