"""The hello protocol, which finds out whether a neighbour is alive and can hear this router.

    +---------------+-----------------------------------------+
    | own session 4 | the neighbour's session as heard, or 0  4 |
    +---------------+-----------------------------------------+

A session is a number that a router picks for a port, like the discriminator of BFD. The port comes up when the
neighbour echoes that number, and is then up under the pair of both ends' sessions. Whatever takes the port down also
moves it to the next session, so both ends see the same break, and no message of the old pair is accepted again.
A hello that changes anything is answered at once, which makes a link usable after one and a half round trips.

Sessions also serve as challenges, which tell a fresh hello from a replayed one without a clock. A port that is up
leaves its sessions for only two kinds of hello, neither of which can have been recorded earlier: one with the
neighbour's next session, and one that echoes its own next session. When a hello suggests that the neighbour has
restarted, the port stays up and offers its next session. Only a live neighbour can echo that.
"""

import struct
from collections.abc import Callable
from typing import Final

from router.wire import MAX_PAYLOAD, MalformedMessage

MAX_OFFERS: Final = 64
"""How many unknown sessions get an answer between two ticks, so that replayed hellos cannot fill the link."""

_HELLO: Final = struct.Struct("!II")
_SESSIONS: Final = 0xFFFF_FFFF


def _next(session: int) -> int:
    return session % _SESSIONS + 1


class Neighbour:
    """Tracks whether one port's neighbour is up. The owner calls `tick` once in each hello interval."""

    def __init__(self, session: int, send: Callable[[bytes], None], on_change: Callable[[bool], None]) -> None:
        self._session = _next(session)
        self._send, self._on_change = send, on_change
        self._heard = 0
        self.silent_ticks = 0
        """The owner resets this for other control messages too: a long run of them can hold the hellos up."""
        self._routine_in: bytes | None = None
        self._routine_out = b""
        """The hellos that the two ends repeat while the port is up."""
        self._answered: set[int] = set()
        self.carrier = False
        self.up = False
        self.outgoing = self.incoming = 0
        """The sender's and the receiver's session in one number, for each direction. 0 while the port is down."""

    def set_carrier(self, present: bool) -> None:
        if present == self.carrier:
            return
        self.carrier = present
        if present:
            self._send_hello()
        else:
            self.give_up()

    def tick(self, rate_bps: float, interval_s: float, dead_after: int) -> None:
        """Send a hello, and give the neighbour up if it has been silent for too long.

        Silence is counted in ticks, not seconds, so that a router that was itself paused keeps its neighbours.
        A very slow link gets longer, since a hello waits for the packet that is being sent. That excuse ends when
        hellos of another session get through, because a restarted neighbour counts on being given up in the usual time.
        """
        self.silent_ticks += 1
        hears_other_session = bool(self._answered)
        self._answered.clear()
        if self._heard and self.silent_ticks > dead_after:
            extra_ticks = 0 if hears_other_session else int(8 * MAX_PAYLOAD / rate_bps / interval_s)
            if self.silent_ticks > dead_after + extra_ticks:
                self.give_up()
        if self.up:
            self._send(self._routine_out)
        elif self.carrier:
            self._send_hello()

    def is_routine(self, hello: bytes) -> bool:
        """Whether a hello only repeats the sessions under which the port is up."""
        return hello == self._routine_in

    def on_hello(self, hello: bytes) -> None:
        if hello == self._routine_in:
            self.silent_ticks = 0
            return
        if len(hello) != _HELLO.size or hello[:4] == bytes(4):
            raise MalformedMessage("a hello has a wrong length or no session")
        if not self.carrier:
            return
        session, echo = _HELLO.unpack(hello)
        if self.up:
            if session == self._heard:
                return
            if echo != _next(self._session):
                if echo not in (0, self._session):  # the answer to a replay, which must not be answered in turn
                    return
                if session != _next(self._heard):
                    self._offer(_next(self._session), session)
                    return
            self.give_up()
        self.silent_ticks = 0
        is_new, self._heard = session != self._heard, session
        if echo == self._session:
            self._send_hello()  # ahead of anything that the algorithm sends to its new neighbour
            self._set_up(True)
        elif is_new:
            self._offer(self._session, session)

    def give_up(self) -> None:
        """Take the port down, and move on to a new session."""
        self._session = _next(self._session)
        self._heard = 0
        self._answered.clear()
        self._set_up(False)

    def _offer(self, own: int, heard: int) -> None:
        if heard not in self._answered and len(self._answered) < MAX_OFFERS:
            self._answered.add(heard)
            self._send(_HELLO.pack(own, heard))

    def _send_hello(self) -> None:
        self._send(_HELLO.pack(self._session, self._heard))

    def _set_up(self, up: bool) -> None:
        if up != self.up:
            self.up = up
            self._answered.clear()
            self.outgoing = self._session << 32 | self._heard if up else 0
            self.incoming = self._heard << 32 | self._session if up else 0
            self._routine_out = _HELLO.pack(self._session, self._heard)
            self._routine_in = _HELLO.pack(self._heard, self._session) if up else None
            self._on_change(up)
