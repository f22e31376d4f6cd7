"""Ties flooding to shortest paths, and tells a subclass when the topology has changed."""

from collections.abc import Sequence
from typing import Annotated, Final, Literal, TypeVar

from router.algorithms.base import Algorithm, Context, Fact, Params, PortInfo, about
from router.algorithms.link_state import messages
from router.algorithms.link_state.flooding import Flooding
from router.algorithms.link_state.paths import first_hops
from router.forwarding.table import Port, RouterId
from router.wire import MalformedMessage

SPF_DELAY_S: Final = 0.01
"""How long a computation waits for the rest of the news about one event."""
COST_UNITS: Final = 1_000_000
"""Costs travel as whole millionths of a unit, or of a millisecond."""


class LinkStateParams(Params, frozen=True, kw_only=True):
    metric: Annotated[Literal["cost", "delay"], about("what a shortest path keeps least")] = "cost"


P = TypeVar("P", bound=LinkStateParams)


class LinkStateAlgorithm(Algorithm[P]):
    """Message types 1 and 2 are taken; a subclass handles its own and passes the others on."""

    def __init__(self, context: Context, params: P) -> None:
        super().__init__(context, params)
        self.shortest_ports: dict[RouterId, frozenset[Port]] = {}
        """SP(d): for each reachable router, the ports that start a shortest path."""
        self._distances: dict[RouterId, int] = {}
        self._flooding = Flooding(context, self._compute_soon)
        self._graph: dict[RouterId, dict[RouterId, int]] = {}
        self._confirmed_ports: dict[Port, tuple[RouterId, int]] = {}
        self._compute_pending = False

    def on_topology_change(self, lost: set[RouterId]) -> None:
        """`shortest_ports` has been computed anew, and the `lost` routers have left it."""
        raise NotImplementedError

    def link_cost(self, link: PortInfo) -> float:
        return link.cost if self.params.metric == "cost" else link.delay_s * 1000

    def is_confirmed(self, port: Port) -> bool:
        """Whether the port is part of the topology, so that its loss will be a topology change."""
        return port in self._confirmed_ports

    def single_path(self, destination: RouterId) -> dict[Port, float]:
        """One shortest path: ties go to the port that was configured first."""
        return {min(self.shortest_ports[destination]): 1.0}

    def equal_paths(self, destination: RouterId) -> dict[Port, float]:
        return dict.fromkeys(sorted(self.shortest_ports[destination]), 1.0)

    def start(self) -> None:
        self._flooding.start()

    def on_port_up(self, port: Port) -> None:
        self._flooding.add_peer(port)
        self.on_port_change(port)

    def on_port_down(self, port: Port) -> None:
        self._flooding.remove_peer(port)
        self._advertise()
        self._compute()  # at once: packets are being lost

    def on_port_change(self, port: Port) -> None:
        self._advertise()
        self._compute_soon()

    def on_message(self, port: Port, message: bytes) -> None:
        if message[0] == messages.UPDATE:
            self._flooding.on_update(port, message)
        elif message[0] == messages.ACK:
            self._flooding.on_acks(port, message)
        else:
            raise MalformedMessage(f"unknown message type {message[0]}")

    def settled(self) -> bool:
        return self._flooding.idle() and not self._compute_pending

    def explain(self, destination: RouterId) -> Sequence[Fact]:
        if destination not in self._distances:
            return ()
        name = "cost" if self.params.metric == "cost" else "delay_ms"
        return [Fact(name, self._distances[destination] / COST_UNITS)]

    def _port_costs(self) -> dict[Port, tuple[RouterId, int]]:
        return {
            port: (link.neighbour, max(1, round(self.link_cost(link) * COST_UNITS)))
            for port, link in self.context.ports.items()
        }

    def _advertise(self) -> None:
        cheapest: dict[RouterId, int] = {}
        for neighbour, cost in self._port_costs().values():
            cheapest[neighbour] = min(cost, cheapest.get(neighbour, cost))
        self._flooding.advertise(cheapest)

    def _compute_soon(self) -> None:
        if not self._compute_pending:
            self._compute_pending = True
            self.context.call_later(SPF_DELAY_S, self._compute_now)

    def _compute_now(self) -> None:
        self._compute_pending = False
        self._compute()

    def _compute(self) -> None:
        graph = self._flooding.graph()
        confirmed = graph.get(self.context.id, {})
        ports = {port: link for port, link in self._port_costs().items() if link[0] in confirmed}
        if graph == self._graph and ports == self._confirmed_ports:
            return  # both ends report a failure, but it is one change
        self._graph, self._confirmed_ports = graph, ports
        paths = first_hops(graph, self.context.id, ports)
        lost = self.shortest_ports.keys() - paths.keys()
        self._distances = {router: distance for router, (distance, _) in paths.items()}
        self.shortest_ports = {router: paths[router][1] for router in sorted(paths)}
        self.counters["topology_changes"] += 1
        for router in lost:
            self.context.install(router, {})
        self.on_topology_change(lost)
