"""The folder of results. They appear whole or not at all, and nothing else is touched."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ridgekf_node.errors import InputError

SUMMARY = "summary.json"  # written last, so a folder that has it is complete


@contextmanager
def result_folder(
    out: Path, own_names: Iterable[str], force: bool, bag: Path, truth: str | None = None
) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace `own_names` in `out` if all goes well."""
    own = sorted({SUMMARY, *own_names}, key=lambda name: (name != SUMMARY, name))
    _check(out, own, force, bag.resolve(), truth)
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    try:
        yield scratch
        for name in own:
            (out / name).unlink(missing_ok=True)
        for name in reversed(own):
            if (scratch / name).exists():
                (out / name).parent.mkdir(exist_ok=True)
                (scratch / name).rename(out / name)
    except OSError as error:
        raise InputError(f"--out {out}: cannot be written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):  # which is to say, unless there are results in it
                out.rmdir()


def _check(out: Path, own: list[str], force: bool, bag: Path, truth: str | None) -> None:
    targets = [(out / name).resolve() for name in own]
    # A bag may be named by one of its files.
    bag = bag.parent if (bag.parent / "metadata.yaml").exists() and bag.is_file() else bag
    if any(target.is_relative_to(bag) for target in targets):
        raise InputError(f"--out {out}: would write into the bag; choose another folder")
    if truth and Path(truth).resolve() in targets:
        raise InputError(f"--out {out}: would replace the truth {truth}; choose another folder")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: is a file, not a folder")
    refuse_to_replace(out, own, force)


def refuse_to_replace(out: Path, names: Iterable[str], force: bool) -> None:
    """Raise where `out` has any of these files, unless they may be replaced."""
    taken = [name for name in names if (out / name).exists() or (out / name).is_symlink()]
    if taken and not force:
        raise InputError(
            f"--out {out}: has {', '.join(taken)} already; choose another folder, or add --force"
        )
