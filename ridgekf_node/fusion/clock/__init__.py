"""The first stage: puts each message on the filter's clock, or holds it back, or drops it."""

from ridgekf_node.fusion.clock.arrival import Arrival
from ridgekf_node.fusion.clock.clock import LONGEST_GAP, Clock, Jump

__all__ = ["LONGEST_GAP", "Arrival", "Clock", "Jump"]
