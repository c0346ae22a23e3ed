"""The order of a backlog, where the senders' clocks are not the node's."""

import pytest

from ridgekf_node.ros.dispatch import Reader

TICK = 10_000_000  # ns


@pytest.mark.parametrize("skew", [0, 300, -300, 10**6, -(10**6)])
def test_a_backlog_is_interleaved_whatever_a_senders_clock_says(skew):
    near, far = (Reader(None, 400, print, False) for _ in "ab")

    def take(reader, ticks, lead, now):
        taken = [(tick, {"source_timestamp": (tick + lead) * TICK}) for tick in ticks]
        return reader.arrivals(taken, now * TICK)

    start = 10**9
    for tick in range(start, start + 600, 2):
        take(near, [tick], 0, tick)
        take(far, [tick + 1], skew, tick + 1)
    stall = range(start + 600, start + 900)
    backlog = take(near, stall[::2], 0, stall.stop) + take(far, stall[1::2], skew, stall.stop)
    assert [tick for _, _, tick, _ in sorted(backlog, key=lambda a: a[0])] == list(stall)
