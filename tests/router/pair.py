"""Two control planes behind their gates, on a wire that the test works by hand."""

import random
from types import SimpleNamespace

from router import Algorithm, Load, Params, PortInfo, wire
from router.control.authentication import Authenticator
from router.control.plane import ControlPlane
from router.forwarding.decision import Decider

KEY = b"k" * 32


class Recorder(Algorithm):
    def start(self):
        self.events = []

    def on_port_up(self, port):
        self.events.append("up")

    def on_port_down(self, port):
        self.events.append("down")

    def on_message(self, port, message):
        self.events.append(message)


class End:
    """It is its own platform. What it sends collects in `out`."""

    def __init__(self, own, session, key=KEY):
        self.out, self.timers = [], []
        self.tables = Decider(own, random.Random(1), None)
        spec = SimpleNamespace(params=Params(), build=lambda context: Recorder(context, None))
        self.control = ControlPlane(
            own,
            {1: "a", 2: "b"},
            [PortInfo(3 - own, 1e6, 0, 1, 100)],
            spec,
            self,
            self.tables,
            seed=1,
            session=session,
            add_piggyback=lambda _, message: self.authenticator.add_piggyback(self.tables, message),
        )
        self.authenticator = Authenticator(self.control, 0, key, None)
        self.control.start()
        self.neighbour, self.counters = self.control.neighbours[0], self.control.counters[0]
        self.events = self.control.algorithm.events
        self.control.set_carrier(0, True)

    def now(self):
        return 0.0

    def call_later(self, delay_s, callback):
        self.timers.append(callback)

    def log_neighbour(self, port, up):
        pass

    def transmit(self, port, kind, payload, priority, routine):
        self.out.append(self.authenticator.sign(kind, wire.counter_space(kind, priority), payload))
        return True

    def load(self, port):
        return Load(0, 0, 0, 0)

    def collect(self):
        pass

    def tick(self):
        self.neighbour.tick(1e6, wire.HELLO_INTERVAL_S, wire.DEAD_AFTER_HELLOS)

    def taken(self):
        out, self.out = self.out, []
        return out

    def hear(self, *datagrams):
        for datagram in datagrams:
            if self.authenticator.is_genuine(datagram):
                self.authenticator.admit(datagram)

    def message(self, content, priority=True):
        self.control.send(0, content, priority=priority)
        return self.out.pop()

    def riders(self, *messages):
        """As a forwarder hands them up."""
        for message in messages:
            self.control.piggyback(0, message, 1)
        trailer, count = self.tables.piggybacks.trailer(0)
        head = wire.HEADER.pack(wire.VERSION, wire.DATA, *[0] * 8, *self.tables.piggybacks.auth_fields(0, count))
        self.tables.piggybacks.mark_sent(0, count)
        return head + trailer


def talk(a, b, recording=None):
    """Carry datagrams until both are silent. The result is the number of one-way trips."""
    for trips in range(20):
        from_a, from_b = a.taken(), b.taken()
        if not from_a and not from_b:
            return trips
        if recording is not None:
            recording += from_a + from_b
        a.hear(*from_b)
        b.hear(*from_a)
    raise AssertionError("they answer each other without end")


def joined(recording=None):
    a, b = End(1, 100), End(2, 200)
    talk(a, b, recording)
    assert a.events == b.events == ["up"]
    a.events.clear()
    b.events.clear()
    return a, b
