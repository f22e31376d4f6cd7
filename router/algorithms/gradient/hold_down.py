"""Keeps a restart from causing a loop.

A neighbour may still rely on a height that this router advertised before it restarted. So nothing is routed until every
neighbour has sent an update in a new session, or has had time to end the old session. A neighbour on a very slow link
would wait longer for a hello, but not once it hears those of the new session: see `Neighbour.tick`.
"""

from collections.abc import Callable

from router.algorithms.base import Context
from router.forwarding.table import Port
from router.wire import DEAD_AFTER_HELLOS, HELLO_INTERVAL_S, MAX_PAYLOAD


class HoldDown:
    """The pause after a router's start. `on_end` is called when it is over."""

    def __init__(self, context: Context, on_end: Callable[[], None]) -> None:
        self._context, self._on_end = context, on_end
        self._unheard_ports = set(range(len(context.links)))
        self.is_active = bool(self._unheard_ports)

    def start(self) -> None:
        slowest_s = max((8 * MAX_PAYLOAD / link.rate_bps + link.delay_s for link in self._context.links), default=0.0)
        self._context.call_later((DEAD_AFTER_HELLOS + 2) * HELLO_INTERVAL_S + 2 * slowest_s, self._end)

    def on_update(self, port: Port) -> None:
        self._unheard_ports.discard(port)
        if not self._unheard_ports:
            self._end()

    def _end(self) -> None:
        if self.is_active:
            self.is_active = False
            self._on_end()
