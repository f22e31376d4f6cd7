"""Records what the routing tables did: next hops over time, routes that are not shortest, and convergence."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Final, NamedTuple, TypeAlias

from emu.measure.snapshot import Snapshot
from emu.results.model import NextHopSeries
from emu.scenario.workload import Workload
from emu.topology.plan import Plan
from router.control.state import RouteState
from router.forwarding.table import Port, hop_limit

FOLLOWED_PAIRS: Final = 8
DELIVERED: Final = 0.99


class _Way(NamedTuple):
    """A working link out of a router."""

    via: str
    cost: float


_Ways: TypeAlias = dict[str, dict[Port, _Way]]


def _working_ways(snapshot: Snapshot) -> _Ways:
    """For each running router, its ports that have a working link to another."""
    links = snapshot.links
    working = {
        (way.source, way.interface): way
        for pair in zip(links[::2], links[1::2], strict=True)
        if pair[0].near and pair[1].near and pair[0].state == "up"
        if pair[0].settings.loss < 1 and pair[1].settings.loss < 1
        for way in pair
    }
    return {
        name: {
            index: _Way(way.target, way.settings.cost)
            for index, port in enumerate(state.ports)
            if (way := working.get((name, port.interface)))
        }
        for name, state in snapshot.routers.items()
    }


class _Network:
    """The working links between running routers, and the least-cost paths over them."""

    def __init__(self, ways: _Ways) -> None:
        self.ways = ways
        self._senders = defaultdict(list)
        for name, by_port in ways.items():
            for via, cost in by_port.values():
                self._senders[via].append((name, cost))
        self._shortest_ports: dict[str, dict[str, list[Port]]] = {}

    def shortest_ports(self, destination: str) -> dict[str, list[Port]]:
        """For each other router that can reach the destination, the ports that start a least-cost path."""
        if destination not in self._shortest_ports:
            distance = self._distances_to(destination)
            self._shortest_ports[destination] = {
                name: [port for port, (via, cost) in ways.items() if math.isclose(cost + distance[via], distance[name])]
                for name, ways in self.ways.items()
                if name != destination and name in distance
            }
        return self._shortest_ports[destination]

    def _distances_to(self, destination: str) -> dict[str, float]:
        """Dijkstra's algorithm. Importing networkx for it would take longer than many a run."""
        distances: dict[str, float] = {}
        heap = [(0.0, destination)]
        while heap:
            distance, name = heapq.heappop(heap)
            if name not in distances:
                distances[name] = distance
                for sender, cost in self._senders[name]:
                    if sender not in distances:
                        heapq.heappush(heap, (distance + cost, sender))
        return distances


class RouteLog:
    """The routing tables over a run, as far as its flows use them."""

    def __init__(self, workload: Workload, plan: Plan) -> None:
        self._routers = list(plan.routers)
        self._spans: list[tuple[float, float, str, str]] = []
        transfers: dict[tuple[float, str, str], float] = {}  # a pair's transfers are one span, from the first start
        volume: dict[tuple[str, str], float] = defaultdict(float)
        for flow in workload.flows:
            source, target = plan.nodes[flow.source].router, plan.nodes[flow.target].router
            if flow.transfer_bytes:
                key = (flow.stop_s, source, target)
                transfers[key] = min(flow.start_s, transfers.get(key, math.inf))
            else:
                self._spans.append((flow.start_s, flow.stop_s, source, target))
            if source != target:
                volume[source, target] += flow.planned_bits or flow.stop_s - flow.start_s
        self._spans += [(start_s, *key) for key, start_s in transfers.items()]
        self.next_hops = [
            NextHopSeries(*pair) for pair in sorted(volume, key=lambda pair: -volume[pair])[:FOLLOWED_PAIRS]
        ]
        self.non_shortest_percent: list[float | None] = []
        self.best_non_shortest_percent: list[float | None] = []
        self._percents: tuple[float | None, float | None] = (None, None)
        self._network = _Network({})
        self._conditions: object = None
        self._last_inputs: object = None

    def active(self, time_s: float) -> dict[str, list[str]]:
        """The routers that send to each destination now. In a scenario without flows, all do."""
        if not self._spans:
            return {target: [name for name in self._routers if name != target] for target in self._routers}
        found = defaultdict(list)
        for start_s, stop_s, source, target in self._spans:
            if start_s <= time_s <= stop_s and source != target:
                found[target].append(source)
        return found

    def destinations(self, time_s: float) -> list[str]:
        """Those that a snapshot must have the routes to."""
        return list(dict.fromkeys([*self.active(time_s), *(series.destination for series in self.next_hops)]))

    def step(self, snapshot: Snapshot, time_s: float) -> None:
        steps = len(self.non_shortest_percent)
        for series in self.next_hops:
            for shares in series.shares.values():
                shares.append(0.0)
            state = snapshot.routers.get(series.router)
            route = state and state.routes.get(series.destination)
            for hop in route.hops if route else ():
                series.shares.setdefault(hop.via, [0.0] * (steps + 1))[-1] += round(hop.probability, 4)
        self._follow_links(snapshot)
        inputs = (self._network, list(self.active(time_s)), snapshot.tables())
        if inputs != self._last_inputs:
            self._percents = _non_shortest(*inputs)
        self.non_shortest_percent.append(self._percents[0])
        self.best_non_shortest_percent.append(self._percents[1])
        self._last_inputs = inputs

    def _follow_links(self, snapshot: Snapshot) -> None:
        """Paths are worked out again only after a link or a router has changed."""
        conditions = (list(snapshot.routers), [(way.state, way.settings) for way in snapshot.links])
        if conditions != self._conditions:
            self._conditions = conditions
            if (ways := _working_ways(snapshot)) != self._network.ways:
                self._network = _Network(ways)

    def has_converged(self, snapshot: Snapshot, time_s: float) -> bool:
        """Whether the routers know which links work, have no updates left to send, and would deliver the flows."""
        self._follow_links(snapshot)
        for name, state in snapshot.routers.items():
            heard = {index for index, port in enumerate(state.ports) if port.up}
            if not state.settled or heard != self._network.ways[name].keys():
                return False
        return all(
            self._delivered(snapshot, source, destination) >= DELIVERED
            for destination, sources in self.active(time_s).items()
            for source in set(sources)
            if source in self._network.shortest_ports(destination)
        )

    def _delivered(self, snapshot: Snapshot, source: str, destination: str) -> float:
        """The chance that a packet arrives within the hop limit, if no queue drops it."""
        where, arrived = {source: 1.0}, 0.0
        for _ in range(hop_limit(len(self._routers))):
            onward: dict[str, float] = defaultdict(float)
            for name, chance in where.items():
                routes, ways = snapshot.routers[name].routes, self._network.ways[name]
                for hop in routes[destination].onward if destination in routes else ():
                    if hop.port in ways:
                        onward[hop.via] += chance * hop.probability
            arrived += onward.pop(destination, 0.0)
            if arrived >= DELIVERED or not (where := onward):
                break
        return arrived


def _non_shortest(
    network: _Network, destinations: Iterable[str], tables: Mapping[str, Mapping[str, RouteState]]
) -> tuple[float | None, float | None]:
    """Of all routers' routes to these destinations, the percentage that does not start a least-cost path.

    The first figure counts a route by its shares, and the second by its best next hop alone.
    """
    routes, shortest, best_shortest = 0, 0.0, 0
    for destination in destinations:
        for name, ports in network.shortest_ports(destination).items():
            routes += 1
            if route := tables[name].get(destination):
                for hop in route.hops:
                    if hop.port in ports:
                        shortest += hop.probability
                if onward := route.onward:
                    best = onward[0] if len(onward) == 1 else max(onward, key=lambda hop: hop.probability)
                    best_shortest += best.port in ports
    if not routes:
        return None, None
    return max(0.0, round(100 * (1 - shortest / routes), 9)), round(100 * (1 - best_shortest / routes), 9)
