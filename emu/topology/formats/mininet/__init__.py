"""Reads Mininet's topologies: a `mininet.topo.Topo` object, or one that `--topo` and `--custom` name.

`description` turns a `Topo` into plain data, and `script` gets that data from a process of its own. This module reads
the data as Mininet would build it, and `hosts` decides what becomes of the hosts. No file can hold such data, and only
the command line calls `script`, so reading a file never runs a script.
"""

from typing import Any, Final

from emu.support.document import Value, to_number
from emu.topology.formats.mininet import hosts
from emu.topology.formats.mininet.description import Description, End, describe, is_topo
from emu.topology.link_settings import read_settings
from emu.topology.reading.draft import Draft, DraftLink, DraftNode
from emu.topology.reading.source import Source

_SETTINGS: Final = {"bw": "bandwidth", "delay": "delay", "jitter": "jitter", "loss": "loss", "max_queue_size": "queue"}
_UNSHAPED: Final = {"rate_bps": None, "delay_s": 0.0, "jitter_s": 0.0, "loss": 0.0, "queue_packets": 1000}
"""What Mininet gives a link that has no settings. The queue is Linux's default."""
_MININETS_FASTEST_BPS: Final = 1e9


def recognises(document: Value) -> bool:
    return isinstance(document.raw, Description) or is_topo(document.raw)


def read(source: Source) -> Draft:
    raw, place = source.document.raw, source.place
    network = raw if isinstance(raw, Description) else describe(raw, type(raw).__name__)
    draft = Draft(source, geographic=False, name=network.name, roles_are_settled=True)
    draft.ignore(network.unused_arguments)
    kept = hosts.staying_hosts(network, source)
    addresses = hosts.addresses(network, kept, source)
    for name, options in (network.hosts | network.switches).items():
        node = DraftNode(is_host=name in kept, addresses=addresses.get(name, ()))
        draft.add_node(Value(name, place.origin, place.path), node)
        draft.ignore(key for key in options if key != "ip" or name in network.switches)
    # A host's interfaces are numbered in the order of its links, which must therefore be that of its ports.
    for one, other in sorted(network.links, key=lambda ends: max(end.port * (end.node in kept) for end in ends)):
        forward, reverse = (_settings(end, f"the link {one.node}-{other.node}", source) for end in (one, other))
        draft.add_link(DraftLink(one.node, other.node, forward, reverse), place)
        for end in (one, other):
            draft.ignore(k for k in end.options if k not in _SETTINGS and (k != "ip" or end.node in network.switches))
    return draft


def _settings(end: End, link: str, source: Source) -> dict[str, Any]:
    """The fields of `Direction` for the packets that leave by this end."""
    given = {
        name: Value(_with_unit(key, end.options[key], source), source.place.locate(link), key)
        for key, name in _SETTINGS.items()
        if key in end.options
    }
    settings = _UNSHAPED | read_settings(given)
    if (settings["rate_bps"] or 0) > _MININETS_FASTEST_BPS:
        source.warn("a bw above 1000 is kept here, although Mininet leaves such a link unlimited")
    return settings


def _with_unit(key: str, text: str, source: Source) -> str:
    """Spell a value so that it means here what it means to Mininet, which hands it to tc."""
    if (number := to_number(text)) is None:
        return text.replace("secs", "sec")
    if key == "bw":
        return f"{number} {source.option('rate_unit') or 'Mbit'}" if number else "unlimited"
    if key in ("delay", "jitter") and number:
        source.guess("times without a unit are microseconds, as in Mininet", "delay_unit", "ms")
        return f"{number} {source.option('delay_unit') or 'us'}"
    return str(int(number)) if key == "max_queue_size" else text
