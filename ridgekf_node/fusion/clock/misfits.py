"""Messages whose stamps do not fit the clock, held until it is plain what they mean."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ridgekf_node.fusion.clock.arrival import Arrival
from ridgekf_node.limits import MAX_HELD_MESSAGES
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.source import Source

JUMP_TIMEOUT = 2 * NANOSECONDS  # for the old clock to be heard from again
MESSAGES_TO_JUMP_FORWARD, MESSAGES_TO_JUMP_BACK = 3, 5
SHORTEST_SPAN_TO_JUMP_BACK = NANOSECONDS // 2  # a burst of old messages is no jump
LONGEST_GAP_AFTER_JUMP = 600 * NANOSECONDS
STEADY_MESSAGES, STEADY_SPAN = 3, NANOSECONDS // 4
JITTER = NANOSECONDS // 4
LARGEST_RATE_ERROR = 0.25


class Run:
    """One sensor's successive misfits."""

    def __init__(self, first: Arrival, may_be_clock: bool, former_skew: int | None) -> None:
        self.may_be_clock = may_be_clock  # else the messages are just late
        self.former_skew = former_skew  # where the sensor was on time
        self.fits = False  # the step is so small that the messages could be used as they are
        self.repeats = False  # messages that came before
        self.is_alone = False  # other sensors have carried on as before
        self.began, self._total = first.received, 0
        self.first = self.last = first  # of those with one skew
        self.envelope, self.count = first.skew, 0

    def add(self, arrival: Arrival) -> None:
        """Take the next misfit, and start anew from one that has another skew."""
        span = arrival.received - self.first.received
        if abs(arrival.skew - self.first.skew) > JITTER + LARGEST_RATE_ERROR * span:
            self.first, self.envelope, self.count = arrival, arrival.skew, 0
        self.last, self.envelope = arrival, max(self.envelope, arrival.skew)
        self.count += 1
        self._total += 1

    @property
    def has_wandered(self) -> bool:
        """Whether the skew has changed within the run."""
        return self.count < self._total

    @property
    def is_young(self) -> bool:
        """Whether it is too early to say that the run will not be steady."""
        return self._total < STEADY_MESSAGES or self.last.received - self.began < 2 * STEADY_SPAN

    @property
    def keeps_pace(self) -> bool:
        """Whether the stamps advance as the receive times do."""
        span = self.last.received - self.first.received
        return span > 0 and abs(self.last.skew - self.first.skew) <= LARGEST_RATE_ERROR * span

    @property
    def is_steady(self) -> bool:
        """Whether they have done so for long enough to be from a running clock."""
        span = self.last.received - self.first.received
        return self.count >= STEADY_MESSAGES and span >= STEADY_SPAN and self.keeps_pace


class Misfits:
    """Gives the messages that it lets go to `release`."""

    # `fusion.lane` works on these in place.
    __slots__ = ("__dict__", "runs")

    def __init__(self, release: Callable[[Arrival], None]) -> None:
        self._release = release
        self.held: list[Arrival] = []
        self.runs: dict[Source, Run] = {}
        self.unanswered: list[Arrival] = []  # the last of `held`: no stamp has fitted since

    def add(self, arrival: Arrival, run: Run) -> Run:
        """Hold a message as the next of a run, and return the run."""
        self.runs[arrival.origin] = run
        run.add(arrival)
        proof = self.unanswered
        if proof and abs(arrival.stamp - proof[-1].stamp) > LONGEST_GAP_AFTER_JUMP:
            self.unanswered = []
        self.held.append(arrival)
        self.unanswered.append(arrival)
        if len(self.held) > MAX_HELD_MESSAGES:
            self._release_oldest()
        return run

    def note_fit(self, origin: Source, received: int, speaks_for_clock: bool) -> None:
        """Let go of what a stamp that fits shows to be outliers, or late."""
        had_run = self.runs.pop(origin, None)
        if not speaks_for_clock:
            for arrival in self.take(origin) if had_run else ():
                self._release(arrival)
            while self.held and received - self.held[0].received > 2 * JUMP_TIMEOUT:
                self._release_oldest()
            return
        for run in self.runs.values():
            run.is_alone |= received - run.began > STEADY_SPAN // 2
        held, self.held, self.unanswered = self.held, [], []
        for arrival in held:
            own = self.runs.get(arrival.origin)
            if own and own.may_be_clock and abs(received - arrival.received) < JUMP_TIMEOUT:
                self.held.append(arrival)
            else:
                self._release(arrival)

    def take(self, origin: Source) -> list[Arrival]:
        """Return one sensor's messages, and forget them."""
        self.runs.pop(origin, None)
        own = [arrival for arrival in self.held if arrival.origin is origin]
        self.held = [arrival for arrival in self.held if arrival.origin is not origin]
        self.unanswered = [arrival for arrival in self.unanswered if arrival.origin is not origin]
        return own

    def take_unanswered(self) -> list[Arrival]:
        """Return the messages that prove a jump, and let go of the rest."""
        proof = self.unanswered
        del self.held[len(self.held) - len(proof) :]
        self.release_all()
        return proof

    def release_all(self) -> None:
        """Let go of every message."""
        for arrival in self.held:
            self._release(arrival)
        self.held, self.unanswered, self.runs = [], [], {}

    def prove_jump(self, is_back: bool, on_time: Iterable[Source], waited: int) -> bool:
        """Say whether all sensors that were on time have followed, or have had the time to."""
        proof, expected = self.unanswered, set(on_time)
        if len(proof) < (MESSAGES_TO_JUMP_BACK if is_back else MESSAGES_TO_JUMP_FORWARD):
            return False
        if proof[-1].stamp - proof[0].stamp < (SHORTEST_SPAN_TO_JUMP_BACK if is_back else 1):
            return False
        # A sensor that was on another clock stays there when the others fall silent.
        was_on_time = self.runs[proof[-1].origin].former_skew is not None
        all_follow = expected <= {arrival.origin for arrival in proof}
        return all_follow or (was_on_time and waited > JUMP_TIMEOUT)

    def _release_oldest(self) -> None:
        self._release(self.held.pop(0))
        if len(self.unanswered) > len(self.held):
            del self.unanswered[0]
