"""Reads the keys that flows and patterns have in common, and checks that they agree with each other."""

from collections.abc import Mapping
from typing import Any, Final

from emu.scenario.flow import ACK_BYTES, KEYS, MIN_PACKET_BYTES, STIMULUS_KEYS, Flow, Stimulus
from emu.support.document import Value
from emu.topology.model import Topology
from emu.topology.value_types import Time
from router.wire import MAX_PAYLOAD

MIN_TCP_BYTES: Final = 128
SPIKE_S: Final = 2.0


def node(value: Value, topology: Topology) -> str:
    name = value.name()
    return value.parse(lambda _: topology.require_node(name).id)


def positive_time(value: Value) -> float:
    return Time(above_zero=True).read(value)


def time_within(value: Value, duration_s: float) -> float:
    time_s = Time().read(value)
    return time_s if time_s < duration_s else value.fail(f"{time_s:g}s is not before the end, at {duration_s:g}s")


def templates(fields: Mapping[str, Value], duration_s: float, **udp_defaults: Any) -> list[Flow]:
    """A flow without its two nodes for each protocol asked for. A UDP rate that was not given is 0."""
    asked = KEYS["protocol"].read(fields)
    protocols = ("udp", "tcp") if asked == "both" else (asked,)
    for name, key in KEYS.items():
        if name in fields and key.protocol not in (None, *protocols):
            hint = {"rate": ", which is greedy", "bytes": '. Give "protocol": "tcp".'}.get(name, "")
            fields[name].fail(f"this has no meaning for {asked.upper()}{hint}")
    defaults: dict[str, dict[str, Any]] = {"udp": udp_defaults, "tcp": {"size_bytes": MAX_PAYLOAD}}
    return [_template(fields, duration_s, protocol, defaults[protocol]) for protocol in protocols]


def _template(fields: Mapping[str, Value], duration_s: float, protocol: str, defaults: dict[str, Any]) -> Flow:
    given = {name: key for name, key in KEYS.items() if name in fields and key.protocol in (None, protocol)}
    values: dict[str, Any] = {"source": "", "target": "", "rate_bps": 0.0, "stop_s": duration_s} | defaults
    values |= {key.field: key.read(fields) for key in given.values()} | {"protocol": protocol}
    if "stimulus" in given:
        values["stimulus"] = _stimulus(values["stimulus"], duration_s)
    flow = Flow(**values)
    for name, key in given.items():
        if key.shape not in (None, flow.shape):
            fields[name].fail(f'this needs "shape": "{key.shape}"')
        if key.needs and key.needs not in given:
            fields[name].fail(f'this needs the key "{key.needs}"')
    if flow.window and flow.production_window:
        fields["window"].fail("give production_window or window, not both")
    if flow.transfer_bytes and flow.parallel > 1:
        fields["parallel"].fail("a transfer has one connection. List several flows in its place.")
    if "start" in given:
        time_within(fields["start"], duration_s)
    if not flow.start_s < flow.stop_s <= duration_s:
        fields["stop"].fail(f"it must be after the start, at {flow.start_s:g}s, and no later than {duration_s:g}s")
    for name, least_bytes in (
        ("size", MIN_TCP_BYTES if protocol == "tcp" else MIN_PACKET_BYTES),
        ("response", ACK_BYTES),
    ):
        if name in given:
            fields[name].whole(least_bytes + flow.extra_header_bytes, MAX_PAYLOAD)
    if flow.mptcp and (flow.transfer_bytes or flow.size_bytes != MAX_PAYLOAD):
        fields["mptcp"].fail('Multipath TCP is only for greedy flows of full packets, so not for transfers or a "size"')
    if flow.generator == "iperf3" and (flow.shape != "cbr" or flow.stimulus or flow.has_window):
        fields["generator"].fail("iperf3 sends only at a constant rate")
    return flow


def _stimulus(fields: Mapping[str, Value], duration_s: float) -> Stimulus:
    kind, factor = (STIMULUS_KEYS[name].read(fields) for name in ("kind", "factor"))
    at_s = time_within(fields["at"], duration_s)
    if kind == "step":
        return fields["length"].fail("a step has no length") if "length" in fields else Stimulus(factor, at_s, at_s)
    usual_s = SPIKE_S if kind == "spike" else duration_s - at_s
    end_s = at_s + (STIMULUS_KEYS["length"].read(fields) if "length" in fields else usual_s)
    return Stimulus(factor, at_s, at_s, end_s) if kind == "spike" else Stimulus(factor, at_s, end_s)
