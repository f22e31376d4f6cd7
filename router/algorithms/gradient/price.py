"""Measures the load on a link, and turns it into the price of sending one more packet there."""

import math
from typing import Final

from router.algorithms.base import Load, PortInfo
from router.algorithms.common.latency import TYPICAL_PACKET_BYTES
from router.algorithms.gradient import equations
from router.algorithms.gradient.params import GradientParams

MEMORY_PACKETS: Final = 25
"""The load is averaged over the time to send this many packets, or over half an interval if that is longer."""
QUEUEING_PACKETS: Final = 3
"""A link has a queue when this many packets wait."""


class LinkPrice:
    """The price of one outgoing link, in seconds: its latency plus a surcharge for congestion."""

    def __init__(self, info: PortInfo, params: GradientParams) -> None:
        self._params = params
        self.load = 0.0
        """The smoothed rate of the offered data, as a fraction of the link's rate."""
        self.has_queue = self.is_silent = False
        self._offered_bytes = 0
        self._queue_s = self._full_s = self._drop_penalty = 0.0
        self.configure(info)

    def configure(self, info: PortInfo) -> None:
        self._rate_bps, self.latency_s = info.rate_bps, equations.base_latency_s(info)
        self.packet_s = 8 * TYPICAL_PACKET_BYTES / info.rate_bps
        self._memory_s = max(MEMORY_PACKETS * self.packet_s, self._params.interval_s / 2)
        self._update()

    def restart(self, reading: Load) -> bool:
        """Start measuring afresh, and return whether any data has been offered since the last reading."""
        before_bytes, self._offered_bytes, self.load = self._offered_bytes, reading.offered_bytes, 0.0
        return reading.offered_bytes > before_bytes

    def measure(self, reading: Load, elapsed_s: float, typical_path_s: float) -> bool:
        """Update the price from a new reading of the queue, and return whether any data was offered."""
        new_bytes, self._offered_bytes = reading.offered_bytes - self._offered_bytes, reading.offered_bytes
        offered_s, queue_s = 8 * new_bytes / self._rate_bps, 8 * reading.backlog_bytes / self._rate_bps
        self.load -= math.expm1(-elapsed_s / self._memory_s) * (offered_s / elapsed_s - self.load)
        overflow_s, self._queue_s = offered_s - elapsed_s - (queue_s - self._queue_s), queue_s
        if self._drop_penalty or overflow_s > 0.0:
            scale_s = max(self._memory_s / 2, self._params.interval_s / 2, 2 * typical_path_s)
            self._drop_penalty = equations.next_drop_penalty(self._drop_penalty, overflow_s, elapsed_s, scale_s)
        self._full_s = self._params.full_price * typical_path_s
        self.has_queue = reading.backlog_packets >= QUEUEING_PACKETS
        self._update()
        return new_bytes > 0

    def anticipate_load(self, more_bps: float) -> None:
        """Count traffic that has just been moved onto this link, or off it, before it can be measured."""
        load = self.load + more_bps / self._rate_bps
        self.load = load if load > 0.0 else 0.0
        self._update()

    def set_silent(self, is_silent: bool) -> None:
        self.is_silent = is_silent
        self._update()

    def _update(self) -> None:
        extra_s = equations.surcharge_s(
            self.load, self._full_s, self._params.steepness, self._queue_s, self._drop_penalty
        )
        self.surcharge_s = extra_s if extra_s > equations.NEGLIGIBLE * self.latency_s else 0.0
        self.total_s = equations.link_price_s(self.latency_s, self.surcharge_s, self.is_silent)
