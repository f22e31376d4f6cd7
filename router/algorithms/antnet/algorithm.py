"""AntNet: routers know no topology, only probabilities that ants reinforce according to how quick their trips were.

A forward ant wanders to its destination and records how long each link took. A backward ant retraces the path, and
updates each router on it. Step numbers are those of the paper's section 4.1.
"""

from collections.abc import Container, Iterable, Sequence
from typing import Final

from router.algorithms.antnet import ant, equations, notice
from router.algorithms.antnet.ant import BACKWARD, FORWARD, TIME_WRAP_US, VISIT
from router.algorithms.antnet.destinations import FastStart, RecentData
from router.algorithms.antnet.params import AntNetParams
from router.algorithms.antnet.table import Table
from router.algorithms.base import Algorithm, Context, Fact
from router.algorithms.common.latency import link_latency_s
from router.algorithms.common.weights import draw
from router.forwarding.table import Port, RouterId, hop_limit
from router.wire import MalformedMessage

INSTALL_DELAY_S: Final = 0.01
"""How long the routes wait to be installed after a port comes up, so that several ports share one pass over the
table."""
LONGEST_WAIT_S: Final = 15.0
"""An ant dies if it would wait longer than the paper's time to live for a router that is busy with other ants."""


class AntNet(Algorithm[AntNetParams]):
    """Probabilities learned from nothing, by ants that time their trips (Di Caro and Dorigo, 1998)."""

    Parameters = AntNetParams

    def __init__(self, context: Context, params: AntNetParams) -> None:
        super().__init__(context, params)
        self._flying = params.ants == "flying"
        self._routers = frozenset(context.routers)
        self._table = Table(context, params)
        self._recent_data = RecentData(context, params.traffic_window_s)
        self._fast_start = FastStart(context, params, self._launch)
        # Step 4 removes short cycles from the stack, so without a limit an ant could go round them for ever.
        self._max_links = 2 * hop_limit(len(context.routers))
        self._install_pending = False
        self._busy_until_s = 0.0
        self.counters.update(ants_sent=0, ants_completed=0, ants_died=0, cycles_cut=0, table_updates=0)

    def start(self) -> None:
        self.context.call_later(self.params.interval_s * self.context.random.random(), self._tick)

    def on_port_up(self, port: Port) -> None:
        self._on_ports_change()
        if self.params.fast_start:
            # Send an ant straight to the neighbour. Among hundreds of ports, equation 3 would seldom choose this one.
            self.context.send(port, self._new_ant(self.context.ports[port].neighbour), priority=self._flying)
        if not self._install_pending:
            self._install_pending = True
            self.context.call_later(INSTALL_DELAY_S, self._install_now)

    def on_port_down(self, port: Port) -> None:
        self._on_paths_lost(port, self.context.routers)
        self._on_ports_change()
        self._table.install_all()

    def on_message(self, port: Port, message: bytes) -> None:
        if message[0] == FORWARD:
            self._on_forward(port, message)
        elif message[0] == BACKWARD:
            self._on_backward(port, message)
        elif message[0] == notice.NOTICE:
            if self._on_paths_lost(port, notice.decode(message, self.context.routers)) and self.params.fast_start:
                self._fast_start.restart()
        else:
            raise MalformedMessage(f"unknown message type {message[0]}")

    def on_clock_step(self) -> None:
        if not self._flying:
            self._table.models.clear()

    def settled(self) -> bool:
        return not (self._install_pending or self._fast_start.running)

    def explain(self, destination: RouterId) -> Sequence[Fact]:
        if destination == self.context.id:
            return ()
        facts = [Fact("P", p, port) for port, p in self._table.row(destination).items()]
        if model := self._table.models.get(destination):
            facts += [Fact("best_ms", 1000 * model.best_s), Fact("mean_ms", 1000 * model.mean_s)]
        return facts

    def _on_ports_change(self) -> None:
        self._table.fit_to_ports()
        if self.params.fast_start:
            self._fast_start.restart()

    def _on_paths_lost(self, port: Port, destinations: Iterable[RouterId]) -> bool:
        """Forget the models that relied on this port, notify the other neighbours, and return whether any did."""
        forgotten = self._table.forget_models(port, destinations)
        for message in notice.encode(forgotten) if self.params.failure_notices else ():
            for other in self.context.ports:
                if other != port:
                    self.context.send(other, message)
        return bool(forgotten)

    def _install_now(self) -> None:
        self._install_pending = False
        self._table.install_all()

    # Forward ants (steps 1 to 5).

    def _tick(self) -> None:
        if self.context.ports:
            self._launch(self._recent_data.draw_destination())
        self.context.call_later(self.params.interval_s, self._tick)

    def _launch(self, destination: RouterId) -> None:
        self._send_forward(self._new_ant(destination), destination, visited=())

    def _new_ant(self, destination: RouterId) -> bytes:
        self.counters["ants_sent"] += 1
        return ant.encode_forward(destination, 1, self._clock_us(), VISIT.pack(self.context.id, 0, 0))

    def _send_forward(self, message: bytes, destination: RouterId, visited: Container[RouterId]) -> None:
        """Send a forward ant to its next hop, preferring neighbours that it has not visited."""
        context, candidates = self.context, []
        for port, link in context.ports.items():
            if link.neighbour not in visited:
                candidates.append(port)
        candidates = candidates or list(context.ports)
        port = candidates[0] if len(candidates) == 1 else self._choose(destination, candidates)
        self._pass_on(port, message, priority=self._flying)

    def _choose(self, destination: RouterId, candidates: Sequence[Port]) -> Port:
        context, backlog_bytes = self.context, {}
        for port in context.ports:
            backlog_bytes[port] = context.load(port).backlog_bytes
        weights = equations.ant_weights(self._table.row(destination), candidates, backlog_bytes, self.params.alpha)
        return draw(weights, context.random)

    def _on_forward(self, port: Port, message: bytes) -> None:
        context = self.context
        destination, links, left_us, (entries, path, crossings_us) = ant.decode_forward(message, self._routers)
        if path[-1] != context.ports[port].neighbour:
            raise MalformedMessage("a forward ant did not come from the last router on its stack")
        if self._flying:  # it keeps no times, so its cycles and its age are measured in links
            now_us, crossing_us, dies = 0, 1, False
        else:
            now_us = self._clock_us()
            crossing_us = (now_us - left_us) % TIME_WRAP_US or 1
            clocks_disagree = crossing_us >= TIME_WRAP_US // 2
            dies = context.spans_clock_step(crossing_us / 1e6) or clocks_disagree
        if in_cycle := context.id in path:  # step 4: cut it out
            position = path.index(context.id)
            dies = dies or not ant.survives_cycle(crossings_us, position, crossing_us)
            entries, path = entries[: (position + 1) * VISIT.size], path[:position]
        else:  # step 2
            entries += VISIT.pack(context.id, port, crossing_us)
        if dies or len(path) >= ant.MAX_STACK_DEPTH:
            self.counters["ants_died"] += 1
        elif destination == context.id:
            self._send_backward(entries, len(path))
        elif links >= self._max_links:
            self.counters["ants_died"] += 1
        else:
            if in_cycle:
                self.counters["cycles_cut"] += 1
            self._send_forward(ant.encode_forward(destination, links + 1, now_us, entries), destination, path)

    # Backward ants (steps 6 and 7).

    def _on_backward(self, port: Port, message: bytes) -> None:
        position, (entries, path, crossings_us) = ant.decode_backward(message, self._routers)
        link, onward = self.context.ports[port], position + 1
        if path[position] != self.context.id or path[onward] != link.neighbour:
            raise MalformedMessage("a backward ant is off its path")
        if self._flying:
            # Item 2 of section 10: estimate the time that a regular ant would take if it joined the data queue now.
            to_send_bytes = self.context.load(port).backlog_bytes + ant.forward_size_bytes(onward)
            crossing_us = round(1e6 * link_latency_s(to_send_bytes, link.rate_bps, link.delay_s))
            crossing_us = min(max(1, crossing_us), TIME_WRAP_US - 1)
            entries = ant.with_crossing(entries, onward, crossing_us)
            crossings_us = (*crossings_us[:onward], crossing_us, *crossings_us[onward + 1 :])
        self._send_backward(entries, position)
        table, trip_us, updates = self._table, 0, 0
        for index in range(onward, len(path)):
            trip_us += crossings_us[index]
            router, trip_s = path[index], trip_us / 1e6
            if self._fast_start.running:
                self._fast_start.on_trip(router, trip_s, table.best_s(router))
            if router == path[-1] or table.is_good(router, trip_s):
                table.learn(router, port, trip_s)
                updates += 1
        self.counters["table_updates"] += updates

    def _send_backward(self, entries: bytes, position: int) -> None:
        """Send a backward ant one hop towards its source, or count it as complete if this is the source."""
        if position == 0:
            self.counters["ants_completed"] += 1
        elif (port := ant.in_port(entries, position)) in self.context.ports:
            self._pass_on(port, ant.encode_backward(position - 1, entries), priority=True)
        else:
            self.counters["ants_died"] += 1

    def _pass_on(self, port: Port, message: bytes, *, priority: bool) -> None:
        """Send an ant, after the time that this router spends on it and on the ants before it."""
        context = self.context
        if not self.params.elaboration_s:
            context.send(port, message, priority=priority)
            return

        def send() -> None:
            if port in context.ports:
                context.send(port, message, priority=priority)
            else:
                self.counters["ants_died"] += 1

        wait_s = max(0.0, self._busy_until_s - context.now()) + self.params.elaboration_s
        if wait_s > LONGEST_WAIT_S:
            self.counters["ants_died"] += 1
        else:
            self._busy_until_s = context.now() + wait_s
            context.call_later(wait_s, send)

    def _clock_us(self) -> int:
        return 0 if self._flying else round(self.context.wall_time() * 1e6) % TIME_WRAP_US
