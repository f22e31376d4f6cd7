"""Sends markers along a router's links while they carry data, and turns the neighbours' reports into measurements."""

import math
import random
from collections import deque
from collections.abc import Callable
from typing import Final, Protocol

from router import wire
from router.algorithms.base import Load, Measurement, PortInfo, Timer
from router.control.measuring import messages
from router.control.measuring.estimators import DelayEstimator, LossEstimator, Marker, Reading, Round
from router.control.measuring.rate_finder import RateFinder
from router.forwarding.interface import Tables
from router.forwarding.table import Port

TICK_S: Final = 0.04
"""The least time between two markers."""
TOLD_RATE_GAP_S: Final = 0.1
"""The same on a link whose rate the router has been told, where nothing has to be found in a hurry."""
MARKER_BYTES: Final = 3 * wire.MAX_PAYLOAD
SPARSE_GAP_S: Final = 0.25
"""A marker waits for `MARKER_BYTES` of data, but no longer than this after any."""
FIRST_MARKERS: Final = 16
"""These are sent as a port comes up, even without data, to find the base delay and the jitter of the empty link."""
UNANSWERED_GAP_S: Final = 1.0
"""The time between later markers to a neighbour that has never reported."""
MAX_UNANSWERED: Final = 512
"""After this many markers in a row without a report, the port's limit is lifted."""
ROUND_READINGS: Final = 4
ROUND_MARKERS: Final = 6
"""Where markers are lost, two readings make a round if they are this many markers apart."""

QUEUE_S: Final = 0.025
LEAST_QUEUE_PACKETS: Final = 5
LEAST_PACKET_BYTES: Final = 500
"""A limited port's queue holds `QUEUE_S` of packets of the recent mean size, taken to be at least this."""
SMALL_CHANGE: Final = 0.05
SMALL_CHANGE_GAP_S: Final = 1.0
LARGE_CHANGE: Final = 0.2
"""An algorithm hears of a large change in the rate at once, and of a small one only after a pause."""


class Engine(Protocol):
    """What measuring needs from an engine."""

    def now(self) -> float: ...

    def call_later(self, delay_s: float, callback: Callable[[], None]) -> Timer: ...

    def load(self, port: Port) -> Load: ...

    def may_limit(self, port: Port) -> bool:
        """Whether the router is allowed to choose the port's rate and queue size."""

    def limit(self, port: Port, rate_bps: float, queue_packets: int) -> None:
        """Set the rate, which may be infinite, and the size of the port's data queue."""


class LinkMeter:
    """Measures the outgoing direction of one link, for as long as its port is up. Call `tick` every `TICK_S`."""

    def __init__(
        self,
        port: Port,
        told: PortInfo,
        shapes: bool,
        engine: Engine,
        tables: Tables,
        send_marker: Callable[[bytes], None],
        on_rate: Callable[[], None],
    ) -> None:
        """With `shapes`, it finds the link's rate, limits the port, and calls `on_rate` when `rate_bps` changes."""
        self.told, self.shapes, self.rate_bps = told, shapes, told.rate_bps
        self._port, self._engine, self._tables = port, engine, tables
        self._send_marker, self._on_rate = send_marker, on_rate
        self._delay, self._loss = DelayEstimator(), LossEstimator()
        self._finder = RateFinder(self._delay, self._loss)
        self._marker = Marker(0, -math.inf, 0, 0, False)
        self._accepted_bytes, self._was_busy = 0, False
        self._unanswered: deque[Marker] = deque(maxlen=MAX_UNANSWERED)
        self._recent: deque[Reading] = deque(maxlen=ROUND_READINGS)
        self._round: list[Reading] = []
        self._limit_bps, self._queue_packets = math.inf, told.queue_packets
        self._limited_after, self._rate_changed_s = 0, -math.inf

    def measurement(self) -> Measurement | None:
        if not self._recent:
            return None
        is_limited = self._limit_bps < math.inf
        return Measurement(
            loss=self._loss.share,
            queue_s=min(reading.queue_s for reading in self._recent),
            rate_bps=self._finder.usable_bps if is_limited else None,
            limit_bps=self._limit_bps if is_limited else None,
            limit_packets=self._queue_packets if is_limited else None,
            age_s=self._engine.now() - self._recent[-1].marker.sent_s,
        )

    def tick(self) -> None:
        last, now_s, carried = self._marker, self._engine.now(), self._tables.carried(self._port)
        is_starting = last.number < FIRST_MARKERS
        if not is_starting:
            is_idle = carried.accepted_bytes == self._accepted_bytes and not (last.is_backlogged or self._was_busy)
            if is_idle or now_s - last.sent_s < self._least_gap_s():
                return
        load = self._engine.load(self._port)
        sent_packets = carried.accepted_packets - load.backlog_packets
        sent_bytes = carried.accepted_bytes - load.backlog_bytes
        is_busy = sent_bytes - last.sent_bytes >= MARKER_BYTES
        has_paused = self._was_busy and sent_bytes == last.sent_bytes  # or markers would only ever see the bursts
        if is_starting or is_busy or has_paused or now_s - last.sent_s >= SPARSE_GAP_S:
            self._marker = Marker(last.number + 1, now_s, sent_packets, sent_bytes, load.backlog_packets > 0)
            self._accepted_bytes, self._was_busy = carried.accepted_bytes, is_busy
            self._unanswered.append(self._marker)
            self._send_marker(messages.MARKER.pack(self._marker.number % messages.NUMBERS))
            if len(self._unanswered) == MAX_UNANSWERED:
                self._finder.forget()
                self._follow_finder(wire.MAX_PAYLOAD)

    def on_report(self, report: bytes) -> None:
        """A report is ignored if it is not for a marker, or if that of a later marker has overtaken it."""
        number, clock_us, arrived_bytes = messages.decode_report(report)
        place = (number - self._unanswered[0].number) % messages.NUMBERS if self._unanswered else 0
        if place >= len(self._unanswered):
            return
        marker = [self._unanswered.popleft() for _ in range(place + 1)][-1]
        is_empty = not self._recent or marker.sent_bytes == self._recent[-1].marker.sent_bytes
        if self._recent:
            last = self._recent[-1]
            expected_s = last.arrived_s + marker.sent_s - last.marker.sent_s
            clock_us = messages.unwrapped(clock_us, round(expected_s * 1e6))
            expected_bytes = last.arrived_bytes + marker.sent_bytes - last.marker.sent_bytes
            arrived_bytes = messages.unwrapped(arrived_bytes, expected_bytes)
        queue_s = self._delay.add(clock_us / 1e6 - marker.sent_s, self._engine.now() - marker.sent_s, is_empty)
        self._recent.append(reading := Reading(marker, clock_us / 1e6, arrived_bytes, queue_s))
        if marker.number > self._limited_after:
            self._add_to_round(reading)

    def close(self) -> None:
        """Lift the limit, unless the port's queue is no longer the router's to set."""
        if self._limit_bps < math.inf and self._engine.may_limit(self._port):
            self._engine.limit(self._port, math.inf, self.told.queue_packets)

    def _least_gap_s(self) -> float:
        if not self._recent:
            return UNANSWERED_GAP_S
        return TOLD_RATE_GAP_S if self.told.rate_bps < math.inf else 0.0

    def _add_to_round(self, reading: Reading) -> None:
        if not self._round or reading.marker.sent_bytes <= self._round[0].marker.sent_bytes:
            self._round = [reading]
            return
        self._round.append(reading)
        if len(self._round) < ROUND_READINGS and reading.marker.number - self._round[0].marker.number < ROUND_MARKERS:
            return
        latest, self._round = Round(self._round), [reading]
        if self.shapes:
            self._finder.add(latest, self._engine.now())
            self._follow_finder(latest.sent_bytes / latest.packets)
        elif self.told.rate_bps < math.inf or latest.standing_s <= self._delay.threshold_s(latest):
            self._loss.add(latest)

    def _follow_finder(self, packet_bytes: float) -> None:
        """Give the port the finder's limit, and the algorithm its rate."""
        limit_bps, rate_bps, now_s = self._finder.limit_bps, self._finder.inviting_bps, self._engine.now()
        if limit_bps != self._limit_bps:
            self._limit_bps, self._queue_packets = limit_bps, self.told.queue_packets
            if limit_bps < math.inf:
                packets = math.ceil(QUEUE_S * limit_bps / 8 / max(LEAST_PACKET_BYTES, packet_bytes))
                self._queue_packets = max(LEAST_QUEUE_PACKETS, packets)
            self._engine.limit(self._port, limit_bps, self._queue_packets)
            self._limited_after, self._round = self._marker.number, []
        if self.shapes and rate_bps != self.rate_bps:
            change = 1 - min(rate_bps, self.rate_bps) / max(rate_bps, self.rate_bps)
            if change > (SMALL_CHANGE if now_s - self._rate_changed_s > SMALL_CHANGE_GAP_S else LARGE_CHANGE):
                self.rate_bps, self._rate_changed_s = rate_bps, now_s
                self._on_rate()


def run(engine: Engine, meters: dict[Port, LinkMeter], rng: random.Random) -> None:
    """Tick a router's meters from now on. The ticks are uneven, or a full queue could drop every marker."""
    for meter in meters.values():
        meter.tick()
    engine.call_later(TICK_S * rng.uniform(1.0, 1.1), lambda: run(engine, meters, rng))
