"""Sums up the completion times of a run's transfers, and works out what each would take on an idle network."""

import bisect
import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Final, NamedTuple

from msgspec.structs import asdict

from emu.results.model import SIZE_CLASS_LIMITS_BYTES, SIZE_CLASSES, Completions, FlowResult, Spread, Transfers
from emu.scenario.flow import Flow
from emu.sim.tcp.connection import SYN_BYTES
from emu.topology.model import Link, Topology

UNFINISHED: Final = (
    "some transfers did not finish. The completion times marked * leave them out, and so are probably too low."
    ' A longer duration lets more finish, if a pattern\'s "stop" ends their arrivals before then'
)


class _Path(NamedTuple):
    """Sums over the links of a path. Paths are ordered by their cost, and then by their delay."""

    cost: float = 0.0
    delay_s: float = 0.0
    byte_s: float = 0.0
    """The time for which one byte occupies each link, added up."""
    slowest_byte_s: float = 0.0
    answer_s: float = 0.0
    """The time that a SYN-ACK in IPv4 takes on the way back."""
    back_byte_s: float = 0.0

    def extended(self, link: Link, near: str) -> "_Path":
        there, back = link.leaving(near), link.leaving(link.other(near))
        byte_s, back_byte_s = (8 / (way.rate_bps or math.inf) for way in (there, back))
        return _Path(
            self.cost + there.cost,
            self.delay_s + there.delay_s,
            self.byte_s + byte_s,
            max(self.slowest_byte_s, byte_s),
            self.answer_s + back.delay_s + SYN_BYTES * back_byte_s,
            self.back_byte_s + back_byte_s,
        )


class IdealTimes:
    """The least time that a transfer can take on its least-cost path, with the links as they are at the start."""

    def __init__(self, topology: Topology) -> None:
        self._links: dict[str, list[Link]] = defaultdict(list)
        for link in topology.links_for_flows():
            self._links[link.source].append(link)
            self._links[link.target].append(link)
        self._paths: dict[str, dict[str, _Path]] = {}

    def time_ms(self, flow: Flow) -> float | None:
        """The handshake, the first segment over each link in turn, and the others at the narrowest link's rate."""
        if not flow.transfer_bytes or (path := self._paths_from(flow.source).get(flow.target)) is None:
            return None
        total_bytes = flow.ip_bytes(flow.transfer_bytes)
        first_bytes = min(total_bytes, flow.size_bytes)
        handshake_s = path.delay_s + SYN_BYTES * path.byte_s + path.answer_s
        handshake_s += flow.extra_header_bytes * (path.byte_s + path.back_byte_s)
        data_s = path.delay_s + first_bytes * path.byte_s + (total_bytes - first_bytes) * path.slowest_byte_s
        return round(1000 * (handshake_s + data_s), 6)

    def _paths_from(self, source: str) -> dict[str, _Path]:
        if source not in self._paths:
            found = self._paths[source] = {}
            heap = [(_Path(), source)]
            while heap:
                path, name = heapq.heappop(heap)
                if name not in found:
                    found[name] = path
                    for link in self._links[name]:
                        if link.other(name) not in found:
                            heapq.heappush(heap, (path.extended(link, name), link.other(name)))
        return self._paths[source]


def _completions(flows: Sequence[FlowResult]) -> Completions:
    times = [(flow.completion_ms, flow.ideal_ms) for flow in flows if flow.completion_ms is not None]
    return Completions(
        started=len(flows),
        completed=len(times),
        completion_ms=Spread.of(time_ms for time_ms, _ in times),
        normalized=Spread.of(time_ms / ideal_ms for time_ms, ideal_ms in times if ideal_ms),
    )


def summarize(flows: Sequence[FlowResult]) -> Transfers | None:
    transfers = [flow for flow in flows if flow.bytes]
    if not transfers:
        return None
    classes: list[list[FlowResult]] = [[] for _ in SIZE_CLASSES]
    for flow in transfers:
        classes[bisect.bisect_left(SIZE_CLASS_LIMITS_BYTES, flow.bytes or 0)].append(flow)
    small, medium, large = map(_completions, classes)
    total_bytes = sum(flow.bytes or 0 for flow in transfers)
    return Transfers(**asdict(_completions(transfers)), bytes=total_bytes, small=small, medium=medium, large=large)


def notes(flows: Sequence[FlowResult]) -> list[str]:
    return [UNFINISHED] * any(flow.completion_ms is None for flow in flows if flow.bytes)
