"""Measures a real link: its delay, and the largest IP packet that crosses it whole. No I/O.

The delay is half the least round trip of the last minute, so queues and a busy CPU do not count. The size is found
by sending probes that may not be fragmented, and halving the range when they get no reply. That needs no ICMP.
"""

import struct
import time
from collections import deque
from collections.abc import Callable
from typing import Final, Protocol

from router import wire

PROBE_INTERVAL_S: Final = 0.5
HISTORY_TICKS: Final = 120
TRIES: Final = 4
"""A size is taken to be too large after this many probes without a reply."""
MIN_MTU: Final = 576
MIN_CHANGE: Final = 0.1
MIN_CHANGE_S: Final = 0.0001
"""An algorithm hears only of a change that is larger than both."""

_PROBE: Final = struct.Struct("!QH")


class ProbedLink(Protocol):
    """What a `Prober` needs from a port."""

    def send_probe(self, kind: int, payload: bytes, dont_fragment: bool) -> None: ...

    def route_mtu(self) -> int:
        """The kernel's MTU for the path, from the interface, the route and any ICMP errors."""


class Prober:
    """Measures one port's delay and path MTU, and answers the neighbour's probes.

    The owner calls `tick` every `PROBE_INTERVAL_S` while the port is up, and `restart` when it comes up.
    """

    def __init__(self, link: ProbedLink, on_change: Callable[[], None], is_ipv6: bool = False) -> None:
        self._link, self._on_change = link, on_change
        self._overhead_bytes = wire.ENCAPSULATION6_BYTES if is_ipv6 else wire.ENCAPSULATION_BYTES
        self._min_mtu = wire.IPV6_MIN_MTU if is_ipv6 else MIN_MTU
        self._max_mtu = wire.MAX_PAYLOAD + self._overhead_bytes
        self._round_trips_s: deque[float] = deque(maxlen=HISTORY_TICKS)
        self._low = self._high = self._trying = self._tries = self._rest_ticks = 0
        self.delay_s: float | None = None
        self.mtu: int | None = None

    def restart(self) -> None:
        self._round_trips_s.clear()
        self._trying = self._rest_ticks = 0

    def largest_payload(self) -> int:
        """The largest packet that the link carries without fragments, as far as is known."""
        return min(self._max_mtu, max(self._min_mtu, self.mtu or self._link.route_mtu())) - self._overhead_bytes

    def tick(self, delay: bool, mtu: bool) -> None:
        """Send the next probes. `delay` and `mtu` say what is to be measured."""
        if delay:
            self._link.send_probe(wire.PROBE, _PROBE.pack(time.monotonic_ns(), 0), False)
        if not mtu:
            return
        if self._trying:
            self._high = min(self._high if self._tries < TRIES else self._trying - 1, self._link.route_mtu())
            self._try(min(self._trying, self._high) if self._tries < TRIES else self._middle())
        elif self._rest_ticks:
            self._rest_ticks -= 1
        else:
            self._low, self._high = self._min_mtu, min(self._max_mtu, self._link.route_mtu())
            self._try(self._high)

    def on_probe(self, kind: int, payload: bytes) -> None:
        if len(payload) < _PROBE.size:
            raise wire.MalformedMessage("a probe is cut short")
        if kind == wire.PROBE:
            self._link.send_probe(wire.PROBE_REPLY, payload[: _PROBE.size], False)
            return
        sent_ns, size = _PROBE.unpack_from(payload)
        round_trip_s = (time.monotonic_ns() - sent_ns) / 1e9
        if not 0 <= round_trip_s < 60 or size > self._max_mtu:
            raise wire.MalformedMessage("a reply to no probe")
        if not size:
            self._note_round_trip(round_trip_s)
        elif self._trying and size > self._low:
            self._low, self._high = size, max(size, self._high)  # a slow reply can come after it was given up
            self._try(self._middle())

    def _note_round_trip(self, round_trip_s: float) -> None:
        self._round_trips_s.append(round_trip_s)
        delay_s = min(self._round_trips_s) / 2
        if self.delay_s is None or abs(delay_s - self.delay_s) > max(MIN_CHANGE_S, MIN_CHANGE * self.delay_s):
            self.delay_s = delay_s
            self._on_change()

    def _middle(self) -> int:
        return (self._low + self._high + 1) // 2

    def _try(self, size: int) -> None:
        """Probe one size, or end the binary search: `_low` is known to fit, and nothing above `_high` does."""
        if self._high <= self._low:
            self._trying, self._rest_ticks, self.mtu = 0, HISTORY_TICKS, self._low
            self._on_change()
            return
        self._trying, self._tries = size, self._tries + 1 if size == self._trying else 1
        probe = _PROBE.pack(time.monotonic_ns(), size).ljust(size - self._overhead_bytes, b"\0")
        self._link.send_probe(wire.PROBE, probe, True)
