"""The settings of a link. Each is declared once, as a field of `Direction`.

All that handles settings goes through `SETTINGS`: reading and writing topologies in every format, events,
`emu link set`, `emu generate`, `emu links --json` and the schemas. A setting reaches a router, in a lab or in an
export, if `router.config.Wire` or `PortConfig` has a field of the same name.
"""

import base64
import functools
import urllib.parse
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Final

import msgspec

from emu.support.document import Value
from emu.topology import units
from emu.topology.keys import Key, declared_on
from emu.topology.value_types import Schema
from emu.topology.value_types.measures import Delay, Flag, Measure, Packets, Percentage, Positive, Rate, RunLength
from router import link_trace
from router.link_trace import Trace

MAX_DELAY_S: Final = 10.0
BASIC: Final = ("bandwidth", "delay", "queue", "loss", "cost")
"""The settings that every file of ours is written with. The others are written only where a link uses them."""
TRACED: Final = ("bandwidth", "delay", "loss")
"""The settings that a trace can have."""


@dataclass(frozen=True)
class Setting(Key):
    """The key of one link setting."""

    type: Measure
    synonyms: str = ""
    """A regular expression for the other names that it has in other programs' files."""
    reported_as: str = ""
    """Its key in `emu links --json`, where that is not `column`."""

    @property
    def column(self) -> str:
        """Its name with its unit, for formats that hold bare numbers."""
        return self.name + self.type.suffix

    def of(self, direction: "Direction") -> Any:
        return getattr(direction, self.field)


@dataclass(frozen=True)
class TraceText(Measure):
    """A whole trace as one text, "data:NAME;durations_s=BASE64;rate_bps=BASE64", or "off" for none.

    Users name a file instead, which `emu.topology.reading.traces` replaces by such a text. This type opens no file.
    """

    graphml_type = "string"

    @staticmethod
    def names_a_file(text: str) -> bool:
        return not text.startswith("data:") and text.strip().lower() not in ("off", "none", "")

    @staticmethod
    def check(trace: Trace) -> Trace:
        """Raise `ValueError` unless a link can follow the trace."""
        steps = trace.steps
        if steps.has_rate and steps.mean("rate_bps", 0, steps.period_s) < units.MIN_RATE_BPS:
            raise ValueError("the trace's mean rate is below 1kbit")
        for name, most in (("rate_bps", units.MAX_RATE_BPS), ("delay_s", MAX_DELAY_S), ("loss", 1)):
            if steps.most.get(name, 0) > most:
                raise ValueError(f"the trace's {name.partition('_')[0]} is out of a link's range")
        return trace

    def read(self, value: Value) -> Trace | None:
        if value.raw is None or value.raw is False:  # YAML reads "off" as false
            return None
        if self.names_a_file(text := value.text()):
            value.fail("a trace file cannot be named here")
        return value.parse(lambda _: _decode_trace(text)) if text.startswith("data:") else None

    def schema(self) -> Schema:
        return {"type": ["string", "null"], "examples": ["lte.down", "satellite.csv", "off"]}

    def write(self, value: Trace | None) -> str:
        if value is None:
            return "off"
        packed = ((name, getattr(value, name)) for name in ("durations_s", *link_trace.COLUMNS))
        columns = (f"{name}={base64.b64encode(column).decode()}" for name, column in packed if column)
        return ";".join((f"data:{urllib.parse.quote(value.name)}", *columns))

    def bare(self, value: Trace | None) -> str | None:
        return value.name if value else None

    def bare_text(self, value: Trace | None) -> str:
        return self.write(value)

    def slowed(self, value: Trace | None, slowdown: float) -> Trace | None:
        return value and link_trace.scaled(value, 1 / slowdown, slowdown)


@functools.lru_cache(maxsize=256)  # links that name the same file share one trace
def _decode_trace(text: str) -> Trace:
    name, *columns = text.removeprefix("data:").split(";")
    try:
        packed = {key: base64.b64decode(data) for key, data in (column.split("=", 1) for column in columns)}
        trace = Trace(urllib.parse.unquote(name), **packed)
    except (TypeError, ValueError):
        raise ValueError("the trace is damaged") from None
    return TraceText.check(trace)


class Direction(msgspec.Struct, frozen=True):
    """The settings of one direction of a link. Those that its trace has are the trace's means: see `changed`."""

    rate_bps: Annotated[
        float | None,
        Setting(
            "bandwidth",
            Rate(may_be_unlimited=True),
            "The link's rate, which counts the user's IP bytes.",
            synonyms="bw|capacity|cap|speed|bitrate|datarate|rate|demand|traffic",
        ),
    ] = 10e6
    delay_s: Annotated[
        float, Setting("delay", Delay(MAX_DELAY_S), "The propagation delay, one way.", synonyms="latency")
    ] = 0.001
    queue_packets: Annotated[
        int,
        Setting(
            "queue",
            Packets(most=200_000),
            "The packets that the link's drop-tail queue holds.",
            synonyms="queue(?:size|length|len|limit)|buffer(?:size)?",
            reported_as="queue_limit",
        ),
    ] = 100
    loss: Annotated[
        float,
        Setting("loss", Percentage(), "The share of packets lost at random.", synonyms="(?:packet)?loss(?:rate)?"),
    ] = 0.0
    cost: Annotated[
        float, Setting("cost", Positive(most=1e9), "What shortest paths add up.", synonyms="weight|metric")
    ] = 1.0
    jitter_s: Annotated[
        float,
        Setting(
            "jitter",
            Delay(MAX_DELAY_S),
            "Each packet's delay is drawn evenly from the delay plus or minus this.",
            synonyms="delayjitter|delayvariation",
        ),
    ] = 0.0
    loss_burst: Annotated[
        float,
        Setting(
            "loss_burst",
            RunLength(most=1_000_000),
            "The mean length of a run of losses, in packets. With 0, each packet is lost independently.",
        ),
    ] = 0.0
    trace: Annotated[
        Trace | None,
        Setting("trace", TraceText(), "A file with the link's changing rate, delay or loss: Mahimahi's, or a table."),
    ] = None
    opaque: Annotated[
        bool, Setting("opaque", Flag(), "Whether the rate and the queue are hidden from the router, as in a modem.")
    ] = False
    trace_start_s: float | None = None
    """When the trace started, by the engine's clock. Until it does, the link is steady at the trace's means."""

    def changed(self, settings: Mapping[str, Any]) -> "Direction":
        """The direction with new values for some fields.

        A trace wins over the values that come with it. A value that comes later replaces that column of the trace.
        """
        if "trace" not in settings and self.trace is None:
            return msgspec.structs.replace(self, **settings)
        trace, start_s = settings.get("trace"), None
        if "trace" not in settings and self.trace:
            trace = msgspec.structs.replace(
                self.trace, **{name: b"" for name in link_trace.COLUMNS if name in settings}
            )
            has_columns = any(getattr(trace, name) for name in link_trace.COLUMNS)
            trace, start_s = (trace, self.trace_start_s) if has_columns else (None, None)
        return msgspec.structs.replace(
            self, **{**settings, **means_of(trace), "trace": trace, "trace_start_s": start_s}
        )

    def check(self) -> None:
        """Raise `ValueError` if some settings are impossible together."""
        steps = self.trace.steps if self.trace else None
        least_delay_s = steps.least.get("delay_s", self.delay_s) if steps else self.delay_s
        if self.jitter_s > least_delay_s:
            delay = "the least delay of the trace" if self.trace and self.trace.delay_s else "the delay"
            raise ValueError(
                f"a jitter of {units.format_delay(self.jitter_s)} is more than {delay},"
                f" {units.format_delay(least_delay_s)}. A packet cannot arrive before it is sent."
            )
        if self.loss_burst:
            losses = steps.columns.get("loss", [self.loss]) if steps else [self.loss]
            loss = max((loss for loss in losses if loss < 1), default=0.0)
            if (least := loss / (1 - loss)) > self.loss_burst * (1 + 1e-9):
                raise ValueError(
                    f"a loss of {100 * loss:g}% needs a loss_burst of at least {least:.4g}, not {self.loss_burst:g},"
                    " since a packet must arrive between two runs of losses"
                )

    def at_port(self) -> "Direction":
        """What the sender's own port has, and so what a router is told. On an opaque link, it has no limit."""
        if not self.opaque:
            return self
        return msgspec.structs.replace(self, rate_bps=None, queue_packets=Direction().queue_packets, trace=None)

    def in_modem(self) -> "Direction":
        """The second stage, which follows the sender's port. It limits only a link that is opaque."""
        return self if self.opaque else Direction(rate_bps=None)

    def fields_for(self, struct: type[msgspec.Struct]) -> dict[str, Any]:
        """The settings that a part of a router's configuration has a field for."""
        return {name: getattr(self, name) for name in self.__struct_fields__ if name in struct.__struct_fields__}

    def slowed(self, slowdown: float) -> "Direction":
        """The same link in a lab whose time runs this many times slower."""
        slowed = {each.field: each.type.slowed(each.of(self), slowdown) for each in SETTINGS.values()}
        return msgspec.structs.replace(self, **slowed)


SETTINGS: Final = declared_on(Direction, Setting)


def means_of(trace: Trace | None) -> dict[str, float]:
    """The mean of each of a trace's columns, as fields of `Direction`."""
    if trace is None:
        return {}
    return {name: units.tidy(trace.steps.mean(name, 0, trace.steps.period_s)) for name in trace.steps.columns}


def read_settings(fields: Mapping[str, Value]) -> dict[str, Any]:
    """The link settings among an object's members, as fields of `Direction`."""
    return {setting.field: setting.read(fields) for name, setting in SETTINGS.items() if name in fields}


def write_settings(direction: Direction, base: Direction | None = None) -> dict[str, object]:
    """The settings as a file of ours has them: the basic ones and any in use, or those that differ from a base."""
    if direction == base:
        return {}
    return {
        name: setting.type.write(setting.of(direction))
        for name, setting in SETTINGS.items()
        if (base is None and name in BASIC) or setting.of(direction) != setting.of(base or Direction())
    }
