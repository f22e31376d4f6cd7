"""Turns a draft into a topology, by filling its gaps. Each guess is reported in one line."""

import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Mapping

from emu.support.document import Value
from emu.topology import units
from emu.topology.link_settings import SETTINGS, Direction, means_of
from emu.topology.model import Demand, Link, Node, Topology, plain
from emu.topology.reading import geography
from emu.topology.reading.draft import Draft, DraftLink, some
from emu.topology.reading.traces import TraceFiles

_NO_LABEL = ("", "none", "?", "null")


def build(draft: Draft) -> Topology:
    if not draft.nodes:
        draft.source.place.fail("the topology has no links and no nodes")
    draft.report_ignored()
    _drop_strays(draft)
    _read_traces(draft)
    _pair_directions(draft)
    geographic = geography.settle(draft)
    _fill_rates(draft)
    _fill_delays(draft)
    names, hosts = _names(draft), _hosts(draft)
    return Topology(
        name=draft.name or draft.source.name,
        nodes=tuple(
            Node(names[key], "host" if key in hosts else "router", node.position, node.buffer_bytes, node.addresses)
            for key, node in draft.nodes.items()
        ),
        links=tuple(_link(link, names) for link in draft.links),
        algorithm=draft.algorithm,
        description=draft.description,
        geographic=geographic,
        demands=tuple(Demand(names[d.source], names[d.target], d.rate_bps) for d in draft.demands),
    )


def _link(link: DraftLink, names: Mapping[str, str]) -> Link:
    forward = Direction().changed(link.forward)
    return Link(names[link.source], names[link.target], forward, forward.changed(link.reverse))


def _read_traces(draft: Draft) -> None:
    """Replace each trace's name by the trace. It also gives the settings that it has, so that none is guessed."""
    files, origin = TraceFiles.beside(draft.source), draft.source.place.origin
    for settings in (way for link in draft.links for way in (link.forward, link.reverse) if "trace" in way):
        content = files.content(Value(settings["trace"], origin, "trace"))
        trace = SETTINGS["trace"].type.read(Value(content, origin, "trace"))
        settings |= {"trace": trace} | means_of(trace)


def _drop_strays(draft: Draft) -> None:
    def stays(item: DraftLink | Demand) -> bool:
        return item.source != item.target and item.source in draft.nodes and item.target in draft.nodes

    by_look = {plain(known): known for known in draft.nodes}

    def key(end: str) -> str:
        return end if end in draft.nodes else by_look.get(plain(end), end)

    for link in draft.links:
        link.source, link.target = key(link.source), key(link.target)
    draft.demands = [Demand(key(d.source), key(d.target), d.rate_bps) for d in draft.demands]
    for noun, items in (("links", draft.links), ("demands", draft.demands)):
        if loops := [item.source for item in items if item.source == item.target]:
            draft.source.warn(f"{noun} from a node to itself are left out: {len(loops)}")
        if unknown := [end for item in items for end in (item.source, item.target) if end not in draft.nodes]:
            draft.source.warn(f"{noun} to what is not a node are left out: {some(unknown)}")
    draft.links, draft.demands = list(filter(stays, draft.links)), list(filter(stays, draft.demands))


def _pair_directions(draft: Draft) -> None:
    """An arc and its opposite are one link. An arc without one is two-way all the same."""
    source, chosen = draft.source, draft.source.option("directions")
    if chosen == "separate" or (draft.directed is False and not chosen):
        return
    links: list[DraftLink] = []
    pairs: list[tuple[DraftLink, DraftLink]] = []
    waiting: dict[tuple[str, str], deque[DraftLink]] = defaultdict(deque)
    for arc in draft.links:
        if opposites := waiting.get((arc.target, arc.source)):
            pairs.append((opposites.popleft(), arc))
        else:
            waiting[arc.source, arc.target].append(arc)
            links.append(arc)
    if draft.directed is None and not chosen:
        listed = f"{2 * len(pairs)} of {len(draft.links)} links have an opposite"
        if 4 * len(pairs) <= len(draft.links):
            if pairs:
                source.guess(f"only {listed}, so these are kept as parallel links", "directions", "paired")
            return
        source.guess(f"{listed}, so each pair is the two directions of one link", "directions", "separate")
    if alone := len(links) - len(pairs):
        source.warn(f"links that are listed in one direction only run both ways: {alone}")
    for link, opposite in pairs:
        link.forward, link.reverse = opposite.forward | link.forward, opposite.forward
    draft.links = links


def _which(count: int, draft: Draft, lack: str) -> str:
    total = len(draft.links)
    return f"links have no {lack}" if count == total else f"{count} of {total} links have no {lack}"


def _fill_rates(draft: Draft) -> None:
    if not (missing := [link for link in draft.links if "rate_bps" not in link.forward]):
        return
    known = [rate_bps for link in draft.links if (rate_bps := link.forward.get("rate_bps"))]
    rate_bps, outcome = Direction().rate_bps, f"get {units.format_rate(Direction().rate_bps)}"
    if known and draft.missing_rate == "median":
        rate_bps = statistics.median_low(known)
        outcome = f"get the median of the others, {units.format_rate(rate_bps)}"
    elif known and draft.missing_rate == "unlimited":
        rate_bps, outcome = None, "are unlimited, as in Mininet"
    for link in missing:
        link.forward["rate_bps"] = rate_bps
    draft.source.guess(f"{_which(len(missing), draft, 'rate')}, and {outcome}", "bandwidth")


def _fill_delays(draft: Draft) -> None:
    missing = [link for link in draft.links if "delay_s" not in link.forward]
    derived = []
    for link in missing:
        if link.length_km is not None:
            link.forward["delay_s"] = geography.fibre_delay_s(link.length_km)
            derived.append(link.forward["delay_s"])
    if derived:
        draft.source.guess(f"{_which(len(derived), draft, 'delay')}, and get 1ms for each 200 km of length", "delay")
    if rest := [link for link in missing if link.length_km is None]:
        delay_s = statistics.median_low(derived) if derived else Direction().delay_s
        for link in rest:
            link.forward["delay_s"] = delay_s
        outcome = f"{'the median of the others, ' * bool(derived)}{units.format_delay(delay_s)}"
        draft.source.guess(f"{_which(len(rest), draft, 'delay or length')}, and get {outcome}", "delay")


def _names(draft: Draft) -> dict[str, str]:
    """Labels, made distinct. A node without one goes by its id."""
    source, chosen = draft.source, draft.source.option("node_names")
    labels = {key: plain(node.label or "") for key, node in draft.nodes.items()}
    labels = {key: label for key, label in labels.items() if label.lower() not in _NO_LABEL}
    if chosen == "id" or not (chosen or draft.use_labels):
        if any(key != label for key, label in labels.items()):
            source.guess("nodes go by their ids, not their labels", "node_names", "label")
        labels = {}
    wanted = {key: labels.get(key, key) for key in draft.nodes}
    taken, seen, names = set(wanted.values()), Counter[str](), {}
    for key, base in wanted.items():
        name = base
        while seen[base] and name in taken:
            seen[base] += 1
            name = f"{base}-{seen[base]}"
        seen[base] = seen[base] or 1
        names[key] = name
        taken.add(name)
    if renamed := [name for key, name in names.items() if name != wanted[key]]:
        source.guess(f"repeated labels are numbered: {some(renamed)}", "node_names", "id")
    if labels and (bare := [names[key] for key in draft.nodes if key not in labels]):
        source.guess(f"nodes without a label go by their ids: {some(bare)}", "node_names", "id")
    return names


def _hosts(draft: Draft) -> set[str]:
    """Our hosts have one link, to a router. Any other has to route."""
    wanted = [key for key, node in draft.nodes.items() if node.is_host]
    if draft.roles_are_settled:
        return set(wanted)
    degree = Counter(end for link in draft.links for end in (link.source, link.target))
    hosts = {key for key in wanted if degree[key] == 1}
    hosts -= {end for link in draft.links if {link.source, link.target} <= hosts for end in (link.source, link.target)}
    if promoted := [key for key in wanted if key not in hosts]:
        draft.source.warn(f"hosts that do not have just one link, to a router, become routers: {some(promoted)}")
    return hosts
