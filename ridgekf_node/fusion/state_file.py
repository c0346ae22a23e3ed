"""`state_file`: keeps what was learnt across restarts. No failure here stops the filter."""

from __future__ import annotations

import math
import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import BinaryIO

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.dual_engine import DualEngine
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.learnt import Learnt, after_pause, lasting_states, learnt_of
from ridgekf_node.fusion.state_format import Stored, from_text, to_text
from ridgekf_node.fusion.status import Finding, Level, Status, listed

MAX_BYTES = 1 << 20
FAR_FROM_DATUM = 2e4  # m


class StateFile:
    """Restores on construction. Call `maintain` often, and `close` at the end."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._estimator = engine, _estimator_of(engine)
        self._path = Path(os.path.realpath(Path(engine.config.state_file).expanduser()))
        self._topics = {sensor.name: sensor.topic for sensor in engine.config.sensors}
        self._opening = Finding(Level.OK, "state", f"{self._path} is new")
        self._failure = ""  # of the last write
        self._writes = 0
        self._has_restored_datum = False
        # On a thread, because syncing an SD card can take a second.
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._lock: BinaryIO | None = None  # held while the file is ours to replace
        try:
            self._open()
        except OSError as error:
            reason = "another node uses it" if isinstance(error, BlockingIOError) else error
            text = f"{self._path} is neither read nor written ({reason}): check state_file"
            self._opening = Finding(Level.ERROR, "unusable", text)
            self._unlock()
        self._saved = self._learnt()
        self._due = time.monotonic() + engine.config.state_file_period

    def maintain(self) -> None:
        """Save once in a period, and a new datum at once."""
        if self._writing and not self._writing.done():
            return
        now = time.monotonic()
        if now >= self._due or (not self._failure and self._learnt().datum != self._saved.datum):
            self._due = now + self._engine.config.state_file_period
            self.save()

    def save(self) -> None:
        """Start a write, if anything has changed. A reset then keeps as much as a restart would."""
        learnt = self._learnt()
        if self._lock and (learnt != self._saved or self._failure):
            self._saved = learnt
            self._estimator.learnt = after_pause(self._estimator.model, learnt, 0.0)
            self._writing = self._writer.submit(
                self._write, Stored(learnt, self._topics, time.time())
            )

    def close(self) -> None:
        """Save for the last time."""
        self.save()
        self._writer.shutdown()
        self._unlock()

    def status(self) -> Status:
        """Return what was restored or set aside, and whether the writes succeed."""
        findings = [self._opening]
        distance = math.hypot(*self._estimator.moments(self._engine.belief())[0][:2])
        if self._has_restored_datum and distance > FAR_FROM_DATUM:
            text = (
                f"the robot is {distance / 1e3:,.0f} km from the restored datum: at another site, "
                f"stop the node and remove {self._path}"
            )
            findings.append(Finding(Level.WARN, "far", text))
        if self._failure:
            findings.append(Finding(Level.ERROR, "unwritten", self._failure))
        return Status("state_file", findings, {"path": str(self._path), "writes": self._writes})

    def _learnt(self) -> Learnt:
        learnt = learnt_of(self._estimator.model, self._engine.belief())
        # The parameter's own datum is not kept, so that it can be changed or removed.
        return (
            learnt._replace(datum=None)
            if learnt.datum == self._engine.config.gnss_datum
            else learnt
        )

    def _open(self) -> None:
        import fcntl  # which Windows lacks, and `serve` runs there without a state file

        if self._path.exists() and not self._path.is_file():
            raise OSError("it is not a regular file")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = self._beside("lock").open("ab")
        fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            text = file.read(MAX_BYTES)
        try:
            stored = from_text(text)
            self._check(stored)
        except InputError as error:
            self._set_aside(str(error))
        else:
            self._restore(stored)

    def _check(self, stored: Stored) -> None:
        for name, topic in stored.topics.items():
            if self._topics.get(name) != topic:
                raise InputError(f"does not match: it was learnt with {name} on {topic}")
        if unknown := stored.learnt.calibrations.keys() - lasting_states(self._estimator.model):
            raise InputError(f"does not match: this filter has no {listed(sorted(unknown))}")
        given, datum = self._engine.config.gnss_datum, stored.learnt.datum
        if given and datum and given != datum:
            raise InputError(f"does not match: its datum {list(datum)} is not gnss_datum")

    def _restore(self, stored: Stored) -> None:
        away = max(time.time() - stored.saved_at, 0.0)
        engine, learnt = self._engine, stored.learnt
        for each in (engine, engine.local) if isinstance(engine, DualEngine) else (engine,):
            estimator = _estimator_of(each)
            estimator.learnt = after_pause(estimator.model, learnt, away)
        self._engine.reset()
        self._has_restored_datum = learnt.datum is not None
        found = {"the calibrations": learnt.calibrations, "the datum": learnt.datum}
        names = listed(name for name, content in found.items() if content)
        self._opening = Finding(Level.OK, "state", f"restored {names} from {self._path}")

    def _set_aside(self, reason: str) -> None:
        names = (self._beside(f"rejected-{number}") for number in count(1))
        target = next(name for name in names if not os.path.lexists(name))
        self._path.rename(target)
        text = f"{self._path} {reason}, so the filter starts afresh: the file is now {target.name}"
        self._opening = Finding(Level.WARN, "set_aside", text)

    def _write(self, stored: Stored) -> None:
        """After a power cut at any point, the path holds either the old file or the new."""
        draft = self._beside("partial")
        try:
            with draft.open("w") as file:
                file.write(to_text(stored))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except (OSError, ValueError) as error:
            self._failure = f"{self._path} cannot be written ({error}): check the disk"
        else:
            self._failure = ""
            self._writes += 1

    def _beside(self, suffix: str) -> Path:
        return self._path.with_name(f"{self._path.name}.{suffix}")

    def _unlock(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None


def _estimator_of(engine: Engine) -> BodyEstimator:
    assert isinstance(engine.estimator, BodyEstimator)  # the linear model has no state_file
    return engine.estimator
