"""What one neighbour has been told, and what it is still owed.

A lost record is not sent again. Its destination is owed once more, and then goes out as it stands by that time.
"""

import math
from collections.abc import Callable
from typing import Final, NamedTuple, TypeAlias

from router.algorithms.gradient import messages
from router.algorithms.gradient.messages import HEAD, IN_USE, LONG, NEWS, NUMBERS, PROMPT, SHORT, Update
from router.forwarding.table import RouterId
from router.wire import MAX_PAYLOAD

REMEMBERED: Final = 8
MAX_IN_FLIGHT: Final = 256
MAX_PATIENCE: Final = 16
TURN_INTERVALS: Final = 4
"""A neighbour that sends no data this way is updated once in this many."""
MOST_PROMPTS: Final = 24.0
"""A neighbour is woken for a change of load in every second interval, or this often after a calm. A busy machine
makes such changes, so without a limit it would make itself busier."""
LEASE_INTERVALS: Final = TURN_INTERVALS + 2

Record: TypeAlias = tuple[int, int, int]
"""A cost's code, a height and a ceiling."""


class _Sent(NamedTuple):
    at_s: float
    """When the link will have sent it."""
    news: int
    destinations: list[RouterId]


class Channel:
    def __init__(self, send: Callable[[bytes, bool], None], on_loss: Callable[[list[RouterId], int], None]) -> None:
        """`send` learns if a message is routine. `on_loss` gets a lost message's destinations and its NEWS flag."""
        self.byte_s, self._prompts = 0.0, MOST_PROMPTS
        self._free_s, self._patience = 0.0, 1
        self._send, self._on_loss = send, on_loss
        self.told: dict[RouterId, Record] = {}
        """As last sent, unless that is known to be lost."""
        self.owed: dict[RouterId, Record] = {}
        self.flags = 0
        """For the next message."""
        self.owes_answer = False
        self._unheard = TURN_INTERVALS
        """Intervals since the neighbour's last message. After a turn it may be asleep, and slow to collect."""
        self.is_eager = False
        """Whether what is owed should go in the next interval, and not wait for its turn."""
        self.beats = 0
        """For so many intervals the neighbour wants a message in each."""
        self.credit_bytes = 0.0
        """What routine records may still take of the link."""
        self.unanswered_s = math.inf
        """Since when messages have gone out without any being acknowledged."""
        self._in_flight: dict[int, _Sent] = {}
        self._number = self._seen = self._before = self._acknowledged = 0

    @property
    def has_news(self) -> bool:
        return bool(self.flags & NEWS and self.owed) or any(sent.news for sent in self._in_flight.values())

    @property
    def can_pay(self) -> bool:
        """Whether a record is owed, and may go."""
        return bool(self.owed) and (bool(self.flags & NEWS) or self.credit_bytes >= HEAD.size + LONG.size)

    @property
    def is_idle(self) -> bool:
        return not (self.owed or self.owes_answer or self.beats or self._in_flight)

    def accept(self, update: Update) -> bool:
        """False for a message that a later one has overtaken: its sender counts it as lost."""
        ahead = (update.number - self._seen) % NUMBERS
        if not 0 < ahead < NUMBERS // 2:
            return False
        self._before = (self._before << 1 | 1) << min(ahead - 1, REMEMBERED) & (1 << REMEMBERED) - 1
        if update.seen != self._acknowledged:
            self.unanswered_s = math.inf
        self._seen, self._acknowledged, self._unheard = update.number, update.seen, 0
        self.owes_answer |= bool(update.longs or update.shorts)
        self.beats = max(self.beats, LEASE_INTERVALS if update.flags & IN_USE else update.flags & NEWS and 1)
        for number in list(self._in_flight):
            behind = (update.seen - number) % NUMBERS
            if behind >= NUMBERS // 2:
                break
            if not behind or update.before >> behind - 1 & 1:
                del self._in_flight[number]
                self._patience = 1
            else:
                self._lose(number)
        return True

    def earn(self, size_bytes: float) -> None:
        self._prompts = min(MOST_PROMPTS, self._prompts + 0.5)
        self._unheard += 1
        most_bytes = min(MAX_PAYLOAD, max(TURN_INTERVALS * size_bytes, 2 * (HEAD.size + LONG.size)))
        self.credit_bytes = min(most_bytes, max(0.0, self.credit_bytes) + size_bytes)

    def expire(self, now_s: float, latency_s: float, interval_s: float) -> None:
        """News is acknowledged in the neighbour's next interval, and anything else in its next turn.

        Both may be far slower than this router's, so the wait doubles until something is acknowledged.
        """
        patience = self._patience
        for number, sent in list(self._in_flight.items()):
            if now_s - sent.at_s > patience * (4 * latency_s + interval_s * (2 if sent.news else LEASE_INTERVALS)):
                self._patience = min(MAX_PATIENCE, 2 * patience)
                self._lose(number)

    def _lose(self, number: int) -> None:
        sent = self._in_flight.pop(number)
        for destination in sent.destinations:
            self.told.pop(destination, None)
        self._on_loss(sent.destinations, sent.news)

    def hurry(self, now_s: float) -> None:
        """Send what cannot wait for the next interval. News of the topology needs no credit."""
        while (
            (self.flags & NEWS or (self.flags and self._prompts >= 1))
            and self.can_pay
            and len(self._in_flight) < MAX_IN_FLIGHT
        ):
            self.send(now_s, MAX_PAYLOAD if self.flags & NEWS else self.credit_bytes)

    def send(self, now_s: float, room_bytes: float, flags: int = 0, routine: bool = False) -> None:
        """One message, with the records that have been owed longest."""
        self._number = (self._number + 1) % NUMBERS
        if self.flags == PROMPT:
            self.flags, self._prompts = (PROMPT, self._prompts - 1) if self._prompts >= 1 else (0, self._prompts)
        update, sent = Update(self.flags | flags, self._number, self._seen, self._before, [], []), []
        room_bytes = min(room_bytes, MAX_PAYLOAD) - HEAD.size if len(self._in_flight) < MAX_IN_FLIGHT else 0
        for destination, record in self.owed.items():
            told = self.told.get(destination)
            is_short = told is not None and told[1] == record[1] and told[2] == record[2]
            if (room_bytes := room_bytes - (SHORT.size if is_short else LONG.size)) < 0:
                break
            if is_short:
                update.shorts.append((destination, record[0]))
            else:
                update.longs.append((destination, *record))
            self.told[destination] = record
            sent.append(destination)
        for destination in sent:
            del self.owed[destination]
        message = messages.encode(update)
        routine = routine and not (self.is_eager and self._unheard >= TURN_INTERVALS)
        self._free_s = max(self._free_s, now_s) + len(message) * self.byte_s
        if sent:
            self._in_flight[self._number] = _Sent(self._free_s, self.flags & NEWS, sent)
        self.flags, self.owes_answer, self.is_eager = self.flags if self.owed else 0, False, False
        self._send(message, routine and not update.flags & (NEWS | PROMPT))
        self.credit_bytes -= len(message)
        self.unanswered_s = min(self.unanswered_s, now_s)
