"""A flow of traffic between two nodes. Each key that a scenario can give a flow is declared once, on its field.

The reader in `flow_fields` and the scenario's schema both work from `KEYS`.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Final, Literal, TypeAlias, get_args

import msgspec

from emu.topology.keys import Key, Object, by_name, declared_on
from emu.topology.value_types import Bytes, Choice, IpVersion, Name, Time
from emu.topology.value_types.measures import Flag, Number, Packets, Rate
from router.wire import MAX_PAYLOAD

Shape: TypeAlias = Literal["cbr", "poisson", "exponential", "pareto"]

MIN_PACKET_BYTES: Final = 44
"""IP and UDP headers, and the flow, sequence number and time that a receiver needs."""
ACK_BYTES: Final = 32
"""IP and UDP headers, and the number of the message that is acknowledged."""
MAX_WINDOW: Final = 200_000
MAX_TRANSFER_BYTES: Final = 10**12
TCP_HEADER_BYTES: Final = 52
"""IP and TCP, with the timestamp option."""
IPV6_EXTRA_BYTES: Final = 20
"""By this much IPv6's header is longer than IPv4's, which the sizes above count."""
UDP_PORT: Final = 7000
TRANSFER_PORT: Final = 7001
SIMULATED_CONGESTION: Final = ("cubic", "reno")
"""The congestion controls that the sim engine has."""


@dataclass(frozen=True)
class FlowKey(Key):
    """A key of a flow, which may have a meaning for one protocol or one shape alone, or only beside another key."""

    protocol: Literal["udp", "tcp"] | None = None
    shape: Shape | None = None
    needs: str | None = None


STIMULUS_KEYS: Final = by_name(
    Key("kind", Choice("stimulus", ("spike", "step", "ramp")), "How the rate rises."),
    Key("at", Time(), "When it starts to rise."),
    Key("length", Time(above_zero=True), "How long a spike lasts, or a ramp takes to rise."),
    Key("factor", Number(0.001, 1000), "What the rate is multiplied by.", default=3.0),
)


class Stimulus(msgspec.Struct, frozen=True):
    """A flow's rate rises to `factor` times its own between two times, and returns at a third."""

    factor: float
    rise_s: float
    full_s: float
    end_s: float = math.inf


class Flow(msgspec.Struct, frozen=True, kw_only=True):
    """The packets that one node sends to another between two times."""

    source: str
    target: str
    protocol: Annotated[
        Literal["udp", "tcp"],
        FlowKey("protocol", Choice("protocol", ("udp", "tcp", "both")), "`both` makes one flow of each."),
    ] = "udp"
    start_s: Annotated[float, FlowKey("start", Time(), "When it starts to send.")] = 0.0
    stop_s: Annotated[float, FlowKey("stop", Time(), "When it stops, if that is before the end of the run.")]
    size_bytes: Annotated[
        int,
        FlowKey(
            "size",
            Number(MIN_PACKET_BYTES, MAX_PAYLOAD, whole=True),
            "The IP bytes of a packet, or their mean in an exponential flow. TCP sends 1500 unless this is given.",
        ),
    ] = 500
    rate_bps: Annotated[
        float, FlowKey("rate", Rate(), "The rate of IP bytes. A pareto flow has it while it is on.", protocol="udp")
    ]
    shape: Annotated[
        Shape, FlowKey("shape", Choice("shape", get_args(Shape)), "How packets are spaced.", protocol="udp")
    ] = "cbr"
    stimulus: Annotated[
        Stimulus | None,
        FlowKey("stimulus", Object(STIMULUS_KEYS, ("kind", "at")), "A rise of the rate.", protocol="udp"),
    ] = None
    generator: Annotated[
        Literal["built-in", "iperf3"],
        FlowKey("generator", Choice("generator", ("built-in", "iperf3")), "What sends it in a lab.", protocol="udp"),
    ] = "built-in"
    on_s: Annotated[
        float, FlowKey("on", Time(above_zero=True), "The mean time for which it sends.", protocol="udp", shape="pareto")
    ] = 0.8
    off_s: Annotated[
        float, FlowKey("off", Time(above_zero=True), "The mean length of its pauses.", protocol="udp", shape="pareto")
    ] = 0.2
    tail: Annotated[
        float, FlowKey("tail", Number(1.01, 100), "The Pareto shape of those times.", protocol="udp", shape="pareto")
    ] = 1.4
    production_window: Annotated[
        int | None,
        FlowKey(
            "production_window",
            Packets(MAX_WINDOW),
            "The most packets that may wait in the queues of the source. Only the sim engine has this.",
            protocol="udp",
        ),
    ] = None
    makes_up_until_s: float = 0.0
    """Until this time, it may run on after its stop to send what its production window has withheld."""
    window: Annotated[
        int | None,
        FlowKey(
            "window",
            Packets(MAX_WINDOW),
            "The most messages that may be unacknowledged. Lost ones are sent again. Only the sim engine has this.",
            protocol="udp",
        ),
    ] = None
    timeout_s: Annotated[
        float,
        FlowKey(
            "timeout",
            Time(above_zero=True),
            "The least wait for an acknowledgement before a message is sent again.",
            protocol="udp",
            needs="window",
        ),
    ] = 1.0
    response_bytes: Annotated[
        int | None,
        FlowKey(
            "response",
            Number(ACK_BYTES, MAX_PAYLOAD, whole=True),
            "The IP bytes of a response that the target sends to each message.",
            protocol="udp",
            needs="window",
        ),
    ] = None
    congestion: Annotated[
        str, FlowKey("congestion", Name(("cubic", "bbr", "reno")), "The congestion control.", protocol="tcp")
    ] = "cubic"
    parallel: Annotated[
        int, FlowKey("parallel", Number(1, 128, whole=True), "The number of connections.", protocol="tcp")
    ] = 1
    receive_window: Annotated[
        int | None,
        FlowKey(
            "receive_window",
            Packets(MAX_WINDOW),
            "The most segments of a connection that may be unacknowledged. Only the sim engine has this.",
            protocol="tcp",
        ),
    ] = None
    transfer_bytes: Annotated[
        int | None,
        FlowKey(
            "bytes",
            Bytes(1, MAX_TRANSFER_BYTES, takes_multiples=True),
            "Makes it a transfer, which ends when this much payload has arrived.",
            protocol="tcp",
        ),
    ] = None
    ip: Annotated[int, FlowKey("ip", IpVersion(), "The version of IP.")] = 4
    mptcp: Annotated[
        bool, FlowKey("mptcp", Flag(), "Linux's Multipath TCP. Only the real engine has this.", protocol="tcp")
    ] = False

    @property
    def extra_header_bytes(self) -> int:
        """By how much each of its packets' headers is longer than in IPv4."""
        return IPV6_EXTRA_BYTES if self.ip == 6 else 0

    @property
    def iperf3(self) -> bool:
        """Whether the real engine runs iperf3 for it, or for Multipath TCP a sender of its own in iperf3's place."""
        return (self.protocol == "tcp" and not self.transfer_bytes) or self.generator == "iperf3"

    @property
    def needs_lab(self) -> bool:
        """Whether it asks for Multipath TCP or a congestion control that only the kernel has."""
        return self.mptcp or self.congestion not in SIMULATED_CONGESTION

    @property
    def has_window(self) -> bool:
        """Whether a window of either kind can keep a UDP flow from following its schedule."""
        return bool(self.window or self.production_window)

    @property
    def mean_rate_bps(self) -> float:
        return self.rate_bps * (self.on_s / (self.on_s + self.off_s) if self.shape == "pareto" else 1)

    @property
    def planned_bits(self) -> float:
        """How much it is to send. That is unknown, and so 0, for TCP that sends as much as it can."""
        return 8 * self.transfer_bytes if self.transfer_bytes else self.mean_rate_bps * (self.stop_s - self.start_s)

    @property
    def segment_bytes(self) -> int:
        """The payload of a full TCP segment."""
        return self.size_bytes - TCP_HEADER_BYTES - self.extra_header_bytes

    def segments(self, payload_bytes: int) -> int:
        return -(-payload_bytes // self.segment_bytes)

    def ip_bytes(self, payload_bytes: int) -> int:
        """The size of the TCP segments that carry this much payload, with their headers."""
        return payload_bytes + (self.size_bytes - self.segment_bytes) * self.segments(payload_bytes)


KEYS: Final = declared_on(Flow, FlowKey)


def source_port(index: int) -> int:
    """Both engines give a flow the same five-tuple, so that they hash it onto the same path."""
    return 10_000 + index % 50_000
