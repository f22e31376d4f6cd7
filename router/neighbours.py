"""Hellos, which tell whether a neighbour is alive and hears this router.

    +---------------+-----------------------------------------+
    | own session 4 | the neighbour's session as heard, or 0  4 |
    +---------------+-----------------------------------------+

A port is up while the neighbour echoes its session. A router takes a new session when it restarts or
gives a neighbour up, so both ends always see the same break. A hello that brings news is answered at
once, which makes a link usable after one and a half round trips.
"""

import struct
from collections.abc import Callable
from typing import Final

from router.wire import MAX_PAYLOAD, MalformedMessage

HELLO_INTERVAL_S: Final = 0.5
DEAD_AFTER_HELLOS: Final = 6
"""With 20% loss, six in a row are lost about once in three hours."""

_HELLO: Final = struct.Struct("!II")
_SESSIONS: Final = 0xFFFF_FFFF


class Neighbour:
    """The liveness of one port. The owner calls `tick` every `HELLO_INTERVAL_S`."""

    def __init__(self, session: int, send: Callable[[bytes], None], on_change: Callable[[bool], None]) -> None:
        self._session = session % _SESSIONS + 1
        self._send, self._on_change = send, on_change
        self._heard = 0
        self._silent_ticks = 0
        self.carrier = False
        self.up = False

    def set_carrier(self, present: bool) -> None:
        if present == self.carrier:
            return
        self.carrier = present
        if present:
            self._say_hello()
        else:
            self._give_up()

    def tick(self, rate_bps: float) -> None:
        """Silence is counted in ticks, not seconds, so a router that was itself paused blames no one.

        A very slow link gets longer, since a hello waits for the packet that is being sent.
        """
        allowed = DEAD_AFTER_HELLOS + int(8 * MAX_PAYLOAD / rate_bps / HELLO_INTERVAL_S)
        self._silent_ticks += 1
        if self._heard and self._silent_ticks > allowed:
            self._give_up()
        if self.carrier:
            self._say_hello()

    def on_message(self) -> None:
        """Other control messages are signs of life too: a long run of them can hold the hellos up."""
        self._silent_ticks = 0

    def is_routine(self, hello: bytes) -> bool:
        return self.up and hello == _HELLO.pack(self._heard, self._session)

    def on_hello(self, hello: bytes) -> None:
        if len(hello) != _HELLO.size or hello[:4] == bytes(4):
            raise MalformedMessage("a hello has a wrong length or no session")
        if not self.carrier:
            return
        session, echo = _HELLO.unpack(hello)
        self._silent_ticks = 0
        is_new, two_way = session != self._heard, echo == self._session
        if is_new or not two_way:
            self._set_up(False)
        self._heard = session
        if is_new or (two_way and not self.up):
            self._say_hello()  # ahead of anything that the algorithm sends to its new neighbour
        self._set_up(two_way)

    def _give_up(self) -> None:
        self._session = self._session % _SESSIONS + 1
        self._heard = 0
        self._set_up(False)

    def _say_hello(self) -> None:
        self._send(_HELLO.pack(self._session, self._heard))

    def _set_up(self, up: bool) -> None:
        if up != self.up:
            self.up = up
            self._on_change(up)
