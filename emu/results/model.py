"""Defines the result of one run, which is the format of `result.json`.

Fields are only ever added, with defaults, so that older files stay readable. A figure that has no meaning, such as the
mean delay of no packets, is None.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, Final, Literal, TypeAlias

from msgspec import Struct, field

from emu.results.programs import ProgramResult

FORMAT: Final = 1
REORDER_SLOTS: Final = (25, 50, 75)
SIZE_CLASSES: Final = {"small": "up to 100 kB", "medium": "100 kB to 10 MB", "large": "over 10 MB"}
SIZE_CLASS_LIMITS_BYTES: Final = (100_000, 10_000_000)

EngineName: TypeAlias = Literal["real", "sim"]


class Delay(Struct):
    """Statistics of the packets' one-way delay, in milliseconds."""

    mean: float | None = None
    p50: float | None = None
    p90: float | None = None
    p99: float | None = None
    max: float | None = None


class Delivery(Struct, kw_only=True):
    """What the senders and receivers saw of the UDP packets, for one flow or for all flows together."""

    sent: int
    delivered: int
    loss_percent: float
    offered_mbps: float
    throughput_mbps: float
    delay_ms: Delay
    hops_mean: float | None
    hops_p99: int | None
    reordered_percent: float
    reorder_max: int
    reorder_drop_percent: dict[str, float]
    """The share of packets that a receiver's reorder buffer would drop, keyed by the buffer's size in packets."""
    tcp_mbps: float | None = None
    withheld: int | None = None
    """Packets that were due, but that a full window kept from being produced. They are neither sent nor lost."""
    acknowledged_mbps: float | None = None
    acknowledged_delay_ms: float | None = None
    """For flows with a `window`: the mean time from a message's first sending to its acknowledgement."""


def percentile(rising: Sequence[float], percent: int) -> float:
    """The least of the sorted values that at least this share of them does not exceed."""
    return rising[math.ceil(len(rising) * percent / 100) - 1]


class Spread(Struct):
    """Statistics of one figure over the transfers that finished."""

    mean: float | None = None
    p50: float | None = None
    p99: float | None = None

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread":
        if not (rising := sorted(values)):
            return cls()
        return cls(fmean(rising), percentile(rising, 50), percentile(rising, 99))


class Completions(Struct, kw_only=True):
    """How long a set of transfers took. If some of them did not finish, the times are too low."""

    started: int
    completed: int
    completion_ms: Spread
    normalized: Spread
    """Each transfer's completion time, divided by its `ideal_ms`."""


class Transfers(Completions, kw_only=True):
    """The figures of all transfers, and of those in each of the `SIZE_CLASSES`."""

    bytes: int
    """The payload of all that started."""
    small: Completions
    medium: Completions
    large: Completions


class Summary(Delivery, kw_only=True):
    """The figures of the whole run."""

    control_percent: float
    drops: dict[str, int]
    non_shortest_percent: float | None
    converge_s: float | None
    """The longest convergence time of any event. None if there was no event, or if the routes failed to converge."""
    peak_utilization: float
    outage_s: float | None = None
    """The longest outage after any event. None if none could be measured, or if some traffic did not recover."""
    recovered: bool | None = None
    """Whether the traffic came back after every event. None if there was no event with traffic to measure it with."""
    transfers: Transfers | None = None


class FlowResult(Delivery, kw_only=True):
    """The figures of one flow."""

    source: str
    target: str
    protocol: str
    start_s: float
    stop_s: float
    requested_mbps: float | None
    longest_gap_ms: float | None
    retransmits: int | None = None
    congestion: str | None = None
    bytes: int | None = None
    """The payload of a transfer."""
    completion_ms: float | None = None
    """From a transfer's first SYN until all of its payload had arrived. None if it did not finish."""
    ideal_ms: float | None = None
    """What the transfer would take alone on its least-cost path, without slow start."""
    ip: int = 4
    mptcp: bool = False


class LinkResult(Struct, kw_only=True):
    """The figures of one direction of a link."""

    link: int
    source: str
    target: str
    bandwidth_mbps: float | None
    """The rate at the start. If a trace gave the rate, its mean over the run."""
    mbps: float
    utilization: float | None
    control_percent: float | None
    queue_mean: float
    queue_max: int
    queue_drops: int
    wire_drops: int
    unused_while_full: float | None = None
    """The share of its capacity that it left unused in steps in which its queue overflowed."""
    shaped_by_router: bool = False
    """Whether its router kept it to a rate that it had found, and so left some capacity unused on purpose."""


class EventResult(Struct):
    """One event of the scenario, such as a link failure, and how long the routes and the traffic took to recover."""

    at_s: float
    what: str
    converge_s: float | None = None
    resolution_s: float | None = None
    """The routes were last seen unconverged this much before `converge_s`."""
    outage_s: float | None = None
    """The longest time for which the traffic between two nodes lost unusually much. None unless `recovered` is true."""
    outage_packets: int | None = None
    """The packets that all pairs of nodes lost in their outages."""
    recovered: bool | None = None
    """Whether the outage was seen to end. None if there was no traffic to measure it with."""


class LinkSeries(Struct):
    """The rate and the queue length of one direction of a link, at each step."""

    mbps: list[float] = []
    queue: list[int] = []
    capacity_mbps: list[float | None] | None = None
    """What the link could carry, from the step in which a trace first gave its rate."""


class NextHopSeries(Struct):
    """How one router split its packets for one destination among its next hops, at each step."""

    router: str
    destination: str
    shares: dict[str, list[float]] = {}


class Replay(Struct):
    """The extra data with which `emu replay` animates the map.

    Each step is a text of pairs such as "0:40 2:60", which is far shorter than JSON lists. The first number of a pair
    is a link direction's index in the result's `links`.
    """

    drops: list[str] = []
    """Packets lost in the step, by the queue or the wire."""
    messages: list[str] = []
    """A sample of the control messages that were sent, each with its type."""
    shares: dict[str, list[str | None]] = {}
    """By destination, the next hops whose percentage has changed. None is a step in which it was not recorded."""


class Series(Struct, kw_only=True):
    """The run's time series, with one value for each step of `interval_s`.

    A lost packet counts in the step in which it was sent. Everything else counts in the step in which packets arrived.
    """

    interval_s: float
    time_s: list[float]
    """The end of each step."""
    sent: list[int]
    delivered: list[int]
    offered_mbps: list[float]
    throughput_mbps: list[float]
    loss_percent: list[float | None]
    delay_ms: dict[str, list[float | None]]
    hops_mean: list[float | None]
    reordered_percent: list[float | None]
    control_percent: list[float]
    non_shortest_percent: list[float | None]
    tcp_mbps: list[float] | None
    drops: dict[str, list[int]]
    links: list[LinkSeries]
    next_hops: list[NextHopSeries]
    replay: Replay | None = None
    control_messages: list[int] | None = None
    """The control messages that were sent on all links, hellos included."""
    best_non_shortest_percent: list[float | None] | None = None
    """As `non_shortest_percent`, but each route is judged by its best next hop alone."""


class Phase(Struct):
    """The best that any routing could do in a period during which the traffic and the links do not change."""

    start_s: float
    stop_s: float
    offered_mbps: float
    loss_percent: float
    peak_utilization: float


class Bound(Struct):
    """The best that any routing could do in the run: the least loss and the least peak utilization.

    They are None in a partial result whose optimum was interrupted or could not be computed. The loss is also None
    if a flow has a window, since that can withhold what would be lost.
    """

    loss_percent: float | None
    peak_utilization: float | None
    phases: list[Phase]
    throughput_mbps: float | None = None
    """The highest throughput. With mixed packet sizes, it needs a different routing from that of the least loss."""


class Fidelity(Struct):
    """Whether the machine kept up with the run, and so whether its figures can be trusted."""

    ok: bool = True
    reasons: list[str] = []
    advice: str | None = None
    measures: dict[str, float] = {}
    advised_slowdown: int | None = None
    """The slowdown that the advice names. None if the machine kept up, or if no slowdown can help."""


class Result(Struct, kw_only=True):
    """Everything that one run measured, with the scenario and the settings that are needed to repeat it."""

    format: int = FORMAT
    algorithm: str
    engine: EngineName
    seed: int
    load: float
    slowdown: float
    auto_slowdown: bool = False
    """Whether `--slowdown auto` chose the slowdown."""
    forwarder: str | None = None
    partial: bool
    duration_s: float
    """What was measured, which is less than the scenario's in a partial result."""
    summary: Summary
    bound: Bound
    fidelity: Fidelity
    notes: list[str] = []
    events: list[EventResult]
    flows: list[FlowResult]
    links: list[LinkResult]
    series: Series
    delay_histogram: list[tuple[float, int]]
    """Pairs of a delay in milliseconds and the number of packets whose delay was within 0.25% of it."""
    parameters: dict[str, Any]
    scenario: dict[str, Any]
    versions: dict[str, str] = field(default_factory=dict)
    algorithm_counters: dict[str, int] = field(default_factory=dict)
    """The counters of the algorithm at the end of the run, added up over the running routers."""
    programs: list[ProgramResult] = []
