"""When the live node may sleep. Neither part needs ROS, so the times are given."""

import pytest

from ridgekf_node.fusion.engine import Engine
from ridgekf_node.messages import NANOSECONDS, Message, pack
from ridgekf_node.parameters import build_config
from ridgekf_node.ros.naps import Naps
from ridgekf_node.ros.tick_timer import NEVER, TickTimer

START, MS = 1_700_000_000 * NANOSECONDS, 1_000_000


def driven(period, lag=0, depth=400, is_stamped=True, **parameters):
    """Return an engine after 200 messages, its naps, and the time."""
    wheels = {"twist0": "/wheels", "twist0_config": [i == 6 for i in range(15)], "frequency": 50.0}
    estimates = []
    engine = Engine(build_config(wheels | parameters), estimates.append)
    naps = Naps(engine, [depth])
    for stamp in range(START + MS, START + MS + 201 * period, period):
        message = Message(stamp * is_stamped, "base_link", "", pack([1.0] + [0.0] * 41))
        engine.receive(engine.sources[0], message, stamp + lag)
        naps.review(stamp)
    naps.plan(estimates[-1].stamp, has_waited=True)
    return engine, naps, stamp + lag


@pytest.mark.parametrize("lag", [0, 70 * MS])
def test_a_nap_ends_with_the_first_message_after_the_next_estimate(lag):
    _, naps, now = driven(5 * MS, lag)
    assert naps.length(now, NEVER) == 20 * MS
    assert naps.length(now, 12 * MS) == 12 * MS
    assert naps.length(now + 20 * MS, NEVER) == 0
    assert naps.length(now - 60 * NANOSECONDS, NEVER) == 0  # the clock was set back


def test_naps_grow_shorter_until_one_ends_too_soon():
    _, naps, now = driven(5 * MS)
    lengths = [naps.length(now, NEVER)]
    for has_waited in False, False, True:
        naps.plan(now - MS, has_waited)
        lengths.append(naps.length(now, NEVER))
    assert lengths[2] < lengths[1] < lengths[0] < lengths[3] < lengths[0] + MS // 2


@pytest.mark.parametrize(
    "case",
    [{"period": 100 * MS}, {"period": 5 * MS, "depth": 5}, {"period": 5 * MS, "is_stamped": False}],
)
def test_slow_sensors_short_queues_and_messages_without_stamps_allow_no_nap(case):
    _, naps, now = driven(**case)
    assert naps.length(now, NEVER) == 0


@pytest.mark.parametrize(("period", "is_dormant"), [(5 * MS, True), (1500 * MS, False)])
def test_prediction_to_the_present_goes_on_between_the_messages_of_a_slow_sensor(
    period, is_dormant
):
    engine, _, now = driven(period, predict_to_current_time=True)
    timer = TickTimer(engine)
    assert not timer.is_dormant(now + 2 * NANOSECONDS)
    assert timer.is_dormant(now + 3 * NANOSECONDS) == is_dormant
