"""Sends updates to one neighbour: tracks what has been advertised and what is pending, and decides when to send it.

An update also serves as an acknowledgement (`reliability`), and as a keepalive or a probe (`liveness`).
"""

from collections.abc import Callable, Collection
from typing import Final, TypeAlias

from router.algorithms.base import Algorithm
from router.algorithms.gradient.equations import base_latency_s, clamped
from router.algorithms.gradient.liveness import KEEPALIVE_INTERVALS, LivenessMonitor
from router.algorithms.gradient.messages import (
    HEAD,
    IN_USE,
    LONG,
    MAX_HEIGHT,
    NO_CEILING,
    PROBE,
    SHORT,
    UNREACHABLE,
    LongRecord,
    ShortRecord,
    Update,
)
from router.algorithms.gradient.pacing import ROUTINE_INTERVALS, RateLimit, StepTimer
from router.algorithms.gradient.params import GradientParams
from router.algorithms.gradient.reliability import Channel, Sent
from router.algorithms.gradient.urgency import EXPEDITED, FLAGS, ROUTINE, TOPOLOGY, TRIGGERED, Change, Urgency
from router.forwarding.table import Port, RouterId
from router.wire import MAX_PAYLOAD

Record: TypeAlias = tuple[int, int, int]
"""What is advertised about one destination: the code of its cost, this router's height, and a requested ceiling."""

NOT_ADVERTISED: Final = (UNREACHABLE, MAX_HEIGHT, NO_CEILING)


class Adjacency:
    """The exchange of updates with one neighbour."""

    def __init__(
        self,
        owner: Algorithm[GradientParams],
        port: Port,
        steps: StepTimer,
        review: Callable[[Collection[RouterId], Urgency], None],
        on_silence: Callable[[bool], None],
    ) -> None:
        """`review` is given the destinations of a lost update, and `on_silence` whether the link is now silent."""
        self._context, self._counters, self._port = owner.context, owner.counters, port
        self._steps, self._review = steps, review
        self.neighbour = owner.context.ports[port].neighbour
        self.has_carried_data = False
        """Whether this router has sent data on the link in this interval."""
        self._advertised: dict[RouterId, Record] = {}
        """The last record sent for each destination, unless that record is known to be lost."""
        self._pending: dict[RouterId, Record] = {}
        """The records that are waiting to be sent, oldest first."""
        self._urgency = ROUTINE
        """That of the most urgent pending record."""
        self._channel = Channel(self._on_loss, self._resynchronise)
        self._limit = RateLimit(owner.params.control_share)
        self._liveness = LivenessMonitor(owner.context, port, self._probe, on_silence)

    def close(self) -> None:
        self._liveness.stop_probing()

    @property
    def has_topology_change(self) -> bool:
        """Whether the neighbour has yet to acknowledge a change in the topology."""
        is_pending = self._urgency is TOPOLOGY and bool(self._pending)
        return is_pending or any(sent.is_topology_change for sent in self._channel.in_flight.values())

    def receive(self, update: Update) -> bool:
        """Handle all of an update except its records, and return whether those should be used."""
        if is_accepted := self._channel.accept(update):
            self._liveness.on_update(update.flags, self._channel.unacknowledged_since_s)
            if update.flags & PROBE:
                self._send(0)
        if self._channel.is_ack_due or self._liveness.keepalives_owed:
            self._steps.wake()
        return is_accepted

    # What is pending.

    def offer(self, destination: RouterId, record: Record, least_change: int) -> Change | None:
        """Queue a record if it differs enough from the one that the neighbour has, and return how it differs."""
        code, height, ceiling = record
        old_code, old_height, old_ceiling = self._advertised.get(destination, NOT_ADVERTISED)
        has_new_height = height != old_height or NO_CEILING != ceiling != old_ceiling
        if not has_new_height and -least_change < code - old_code < least_change:
            self._pending.pop(destination, None)
            return None
        self._pending[destination] = record
        return Change(has_new_height, abs(code - old_code), code != UNREACHABLE, self._liveness.keepalives_owed > 0)

    def hasten(self, urgency: Urgency) -> None:
        """Have the pending records sent at least this soon."""
        if urgency > self._urgency:
            self._urgency = urgency

    def _on_loss(self, sent: Sent) -> None:
        for destination in sent.destinations:
            self._advertised.pop(destination, None)
        self._review(sent.destinations, TOPOLOGY if sent.is_topology_change else TRIGGERED)

    def _resynchronise(self) -> None:
        self._advertised.clear()
        self._review(self._context.routers, TOPOLOGY)

    # When it is sent.

    def send_urgent(self) -> None:
        """Send what cannot wait for the end of the interval."""
        while self._pending and not self._channel.is_window_full:
            if self._urgency is TOPOLOGY:
                self._send(MAX_PAYLOAD)
            elif self._urgency is TRIGGERED and self._limit.allows_trigger and self._limit.allows_record:
                self._send(self._limit.credit_bytes)
            else:
                break

    def end_interval(self) -> None:
        """Send an update if records, an acknowledgement or a keepalive are due, and check that the link is alive."""
        link, channel, liveness = self._context.links[self._port], self._channel, self._liveness
        interval_s = self._steps.interval_s
        if channel.in_flight:
            # A topology change is acknowledged in the neighbour's next interval, and all else in its routine update.
            wait_s = 4 * base_latency_s(link)
            channel.expire(self._context.now(), wait_s + 2 * interval_s, wait_s + KEEPALIVE_INTERVALS * interval_s)
        self._limit.refill(link.rate_bps, self._steps.last_interval_s)
        liveness.quiet_intervals += 1
        in_use, self.has_carried_data = self.has_carried_data or liveness.is_silent, False
        if self._is_update_due(in_use):
            self._counters["updates"] += 1
            liveness.count_keepalive()
            self._send(self._limit.credit_bytes, IN_USE * in_use, can_wait=liveness.is_waiting or not in_use)
        liveness.on_interval(in_use, interval_s)
        if self._pending or channel.in_flight or channel.is_ack_due or liveness.is_waiting or liveness.keepalives_owed:
            self._steps.wake()

    def _is_update_due(self, in_use: bool) -> bool:
        period = ROUTINE_INTERVALS // 2 if in_use else ROUTINE_INTERVALS
        is_routine_due = (self._steps.intervals + self._port) % period == 0
        if self._liveness.keepalives_owed or (in_use and not self._liveness.is_waiting):
            return True
        if is_routine_due and (in_use or self._channel.is_ack_due):
            return True
        may_send_records = self._urgency is TOPOLOGY or self._limit.allows_record
        return bool(self._pending) and may_send_records and (is_routine_due or self._urgency > ROUTINE)

    def _probe(self) -> None:
        self._counters["probes"] += 1
        self._send(0, PROBE | IN_USE)

    def _send(self, room_bytes: float, flags: int = 0, can_wait: bool = False) -> None:
        """Send one update, with as many of the oldest pending records as fit in `room_bytes`.

        One that `can_wait` does not wake the neighbour, unless its records are too urgent for that.
        """
        if self._urgency is TRIGGERED and not self._limit.take_trigger():
            self._urgency = EXPEDITED
        can_wait &= self._urgency is ROUTINE or (self._urgency is EXPEDITED and self._liveness.is_neighbour_awake)
        longs, shorts = self._take_records(room_bytes) if self._pending else ([], [])
        now_s, rate_bps = self._context.now(), self._context.links[self._port].rate_bps
        message = self._channel.encode(flags | FLAGS[self._urgency], longs, shorts, now_s, rate_bps)
        if self._urgency is EXPEDITED or not self._pending:
            self._urgency = ROUTINE
        self._context.send(self._port, message, routine=can_wait)
        self._limit.credit_bytes -= len(message)

    def _take_records(self, room_bytes: float) -> tuple[list[LongRecord], list[ShortRecord]]:
        """Count the oldest pending records that fit as advertised, and return them by kind."""
        longs: list[LongRecord] = []
        shorts: list[ShortRecord] = []
        room = 0 if self._channel.is_window_full else int(clamped(room_bytes, 0, MAX_PAYLOAD)) - HEAD.size
        for destination, record in list(self._pending.items()):
            code, height, ceiling = record
            old = self._advertised.get(destination)
            is_short = old is not None and old[1] == height and old[2] == ceiling
            if (room := room - (SHORT.size if is_short else LONG.size)) < 0:
                break
            if is_short:
                shorts.append((destination, code))
            else:
                longs.append((destination, code, height, ceiling))
            self._advertised[destination] = self._pending.pop(destination)
        return longs, shorts
