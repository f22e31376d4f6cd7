"""Reads containerlab's topologies. Every node becomes a router; images are left out, and no command is run."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Final

from emu.support.document import Value, fold, to_number
from emu.topology.link_settings import SETTINGS, read_settings
from emu.topology.reading.draft import Draft, DraftLink, DraftNode, some
from emu.topology.reading.source import Source

_SETS_A_LINK: Final = re.compile(r"\b(?:qdisc|netem|mtu|txqueuelen)\b")
_NETEM: Final = re.compile(
    r"tc qdisc (?:add|replace) dev (?P<interface>\S+) root(?: handle \w+:0?)? netem(?: delay (?P<delay>[\d.]+[mu]?s)"
    r"(?: (?P<jitter>[\d.]+[mu]?s))?| loss(?: random)? (?P<loss>[\d.]+%?)| rate (?P<bandwidth>[\d.]+[kmg]?bit))+",
    re.IGNORECASE,
)


def recognises(document: Value) -> bool:
    return isinstance(document.get("topology").get("nodes").raw, Mapping)


def read(source: Source) -> Draft:
    network, name = source.document.get("topology"), source.document.get("name")
    draft = Draft(source, geographic=False, name=name.name() if name.raw else None)
    for key, node in network.get("nodes").members():
        x, y = (to_number(node.get("labels").get(f"graph_pos{axis}").raw) for axis in "xy")
        position = None if x is None or y is None else (float(x), 0.0 - y)  # its y runs down the screen
        draft.add_node(Value(key, node.origin, node.path), DraftNode(position=position))
    commands = list(_link_commands(network))
    for link in network.get("links").items() if network.get("links").raw is not None else ():
        if link.has("endpoint"):  # to the host, the management network, a tunnel or nothing
            ends = [_node(link.get("endpoint")), f"{link.get('type').raw} link"]
        elif len(ends := [_node(end) for end in link.get("endpoints").items()]) != 2:
            link.fail('expected two endpoints, as in ["r1:eth1", "r2:eth1"]')
        draft.ignore(_other_keys(link, ("type", "endpoint", "endpoints")))
        for end in link.get("endpoints").items() if link.has("endpoints") else ():
            draft.ignore(_other_keys(end, ("node", "interface")))
        listed = link.get("endpoints").items() if link.has("endpoints") and not link.has("endpoint") else ()
        forward, back = [_take_netem(commands, end) for end in listed] or ({}, {})
        reverse = {each.field: each.default for each in SETTINGS.values() if each.field in forward} | back
        draft.add_link(DraftLink(ends[0], ends[1], forward, reverse), link)
    if commands:
        source.warn(f"commands are not run, so the link settings in these are ignored: {some(c for _, c in commands)}")
    return draft


def _other_keys(value: Value, known: Collection[str]) -> Iterator[str]:
    """An object's other keys, such as `mtu`. For `vars` and `labels`, the keys inside them."""
    for key, member in value.members() if isinstance(value.raw, Mapping) else ():
        if fold(key) not in known:
            yield from (f"{key}.{inner}" for inner in member.raw) if isinstance(member.raw, Mapping) else [key]


def _link_commands(network: Value) -> Iterator[tuple[str | None, str]]:
    """The `exec` commands that shape a link or set its MTU, each with its node if it is one node's own."""
    groups = {
        key: group for key in ("nodes", "kinds", "groups") if isinstance((group := network.get(key)).raw, Mapping)
    }
    nodes = ((name if key == "nodes" else None, node) for key in groups for name, node in groups[key].members())
    for name, node in ((None, network.get("defaults")), *nodes):
        if isinstance(commands := node.get("exec").raw, list):
            yield from ((name, command) for command in map(str, commands) if _SETS_A_LINK.search(command))


def _take_netem(commands: list[tuple[str | None, str]], endpoint: Value) -> dict[str, Any]:
    """Remove the plain netem command for an endpoint, if there is one, and give its settings."""
    interface = endpoint.get("interface").raw if endpoint.has("node") else endpoint.name().partition(":")[2].strip()
    for node, command in commands:
        match = _NETEM.fullmatch(" ".join(command.split())) if node == _node(endpoint) else None
        if match and match["interface"] == interface:
            commands.remove((node, command))
            given = {name: Value(text, endpoint.origin, command) for name, text in match.groupdict().items() if text}
            return read_settings(given)
    return {}


def _node(endpoint: Value) -> str:
    return endpoint.get("node").name() if endpoint.has("node") else endpoint.name().partition(":")[0].strip()
