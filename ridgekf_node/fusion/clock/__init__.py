"""The first stage: puts each message on the filter's clock, or holds it back, or drops it."""

from ridgekf_node.fusion.clock.arrival import Arrival
from ridgekf_node.fusion.clock.clock import Clock
from ridgekf_node.fusion.clock.resolver import Cause, Jump
from ridgekf_node.fusion.clock.timebase import LONGEST_GAP

__all__ = ["LONGEST_GAP", "Arrival", "Cause", "Clock", "Jump"]
