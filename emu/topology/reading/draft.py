"""What a foreign file says, with its gaps and quirks still in it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Final, Literal

from emu.support.document import Value
from emu.topology import limits
from emu.topology.model import Demand
from emu.topology.reading.source import Source
from router.errors import quote

Position = tuple[float, float]

_MOST_IGNORED: Final = 40
"""The ignored keys that a warning names."""


@dataclass(slots=True)
class DraftNode:
    """A node, as far as the file describes it."""

    label: str | None = None
    position: Position | None = None
    is_host: bool = False
    buffer_bytes: int | None = None
    addresses: tuple[str, ...] = ()


@dataclass(slots=True)
class DraftLink:
    """A link, as far as the file describes it."""

    source: str
    target: str
    forward: dict[str, Any] = field(default_factory=dict)
    """The fields of `Direction` that the file gives."""
    reverse: dict[str, Any] = field(default_factory=dict)
    """Those that differ on the way back."""
    length_km: float | None = None


@dataclass
class Draft:
    """A network as a reader found it, before gaps are filled. Links and demands name nodes by the file's ids."""

    source: Source
    directed: bool | None = False
    """Whether each direction of a link is listed apart. None if the format does not say."""
    geographic: bool | None = None
    """None if the format does not say."""
    missing_rate: Literal["default", "median", "unlimited"] = "default"
    """For a link without a rate, where others have one."""
    links_are: Literal["links", "demands"] = "links"
    """A table of demands is read as one of links, but has the limit of demands."""
    roles_are_settled: bool = False
    """Whether the reader has seen to it that every host's links are to routers."""
    use_labels: bool = True
    name: str | None = None
    description: str = ""
    algorithm: str | None = None
    nodes: dict[str, DraftNode] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    ignored: dict[str, None] = field(default_factory=dict)
    """The names of the link settings that the file gives and the topology will not have, in order of appearance."""

    def ignore(self, names: Iterable[str]) -> None:
        self.ignored.update(dict.fromkeys(names))

    def report_ignored(self) -> None:
        if self.ignored:
            self.source.warn(f"these keys mean nothing here and are ignored: {some(self.ignored, _MOST_IGNORED)}")

    def add_node(self, key: Value, node: DraftNode) -> None:
        if (name := key.name()) in self.nodes:
            key.fail(f"the node {quote(name)} is listed twice")
        self.nodes[name] = node
        limits.check("nodes", len(self.nodes), key)

    def imply_node(self, key: Value) -> str:
        if (name := key.name()) not in self.nodes:
            self.add_node(key, DraftNode())
        return name

    def add_link(self, link: DraftLink, place: Value) -> None:
        self.links.append(link)
        limits.check(self.links_are, len(self.links), place)

    def add_demand(self, demand: Demand, place: Value) -> None:
        self.demands.append(demand)
        limits.check("demands", len(self.demands), place)


def some(names: Iterable[str], most: int = 3) -> str:
    """A few of many, for a message."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(map(quote, distinct[:most])) + (f" and {len(distinct) - most} more" if distinct[most:] else "")


def check_count(source: Source, noun: str, stated: int, found: int) -> None:
    if stated != found:
        source.warn(f"the file announces {stated} {noun}, and has {found}. It may be cut short.")
