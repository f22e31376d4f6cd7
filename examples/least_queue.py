"""Among the shortest paths to a destination, prefer the neighbours that report the shortest queues."""

import struct
from typing import Annotated

from router import Fact, LinkStateAlgorithm, LinkStateParams, MalformedMessage, about

REPORT = struct.Struct("!BI")  # a type of our own, and the packets queued at the sender
TYPE = 200


class LeastQueueParams(LinkStateParams, frozen=True, kw_only=True):
    interval_s: Annotated[float, about("time between reports", ge=0.01)] = 0.05


class LeastQueue(LinkStateAlgorithm[LeastQueueParams]):
    """Equal-cost paths, weighted against the queues here and at each neighbour."""

    Parameters = LeastQueueParams

    def start(self):
        super().start()
        self.reported = {}
        self.tick()

    def tick(self):
        queued = sum(self.context.load(port).backlog_packets for port in self.context.ports)
        for port in self.context.ports:
            self.context.send(port, REPORT.pack(TYPE, queued))
        self.counters["reports"] += 1
        self.on_topology_change(set())
        self.context.call_later(self.params.interval_s, self.tick)

    def on_message(self, port, message):
        if message[0] != TYPE:
            super().on_message(port, message)  # link state's own
        elif len(message) != REPORT.size:
            raise MalformedMessage("a report has the wrong length")
        else:
            self.reported[port] = REPORT.unpack(message)[1]

    def queued(self, port):
        return self.context.load(port).backlog_packets + self.reported.get(port, 0)

    def on_topology_change(self, lost):
        for destination, ports in self.shortest_ports.items():
            self.context.install(destination, {port: 1 / (1 + self.queued(port)) for port in ports})

    def explain(self, destination):
        return [Fact("queued", self.queued(port), port) for port in self.shortest_ports.get(destination, ())]
