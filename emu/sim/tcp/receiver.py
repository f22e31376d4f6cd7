"""Decides when the receiving end of a connection acknowledges, and what its acknowledgements say."""

from math import inf
from typing import Final

from emu.scenario.flow import TCP_HEADER_BYTES

SACK_BLOCKS: Final = 3
"""As many as fit beside the timestamps."""
TIMESTAMP_TICK_S: Final = 0.001

DELAYED_ACK_S: Final = 0.04
OPENING_SEGMENTS: Final = 190
"""Linux acknowledges every segment while its receive window grows. A capture in a lab shows this many."""
QUICK_ACKS: Final = 16
"""It does the same for this many after a pause, and after a duplicate."""
PAUSE_S: Final = 0.2
"""A pause is a silence that is this much longer than a round trip, which is the least timeout."""
PROMPT_DUPLICATE_ACKS: Final = 3
"""Beyond this many for one gap, Linux holds acknowledgements back for a moment, so that one covers several segments."""
MOST_COMPRESSED_ACKS: Final = 44
MOST_COMPRESSION_S: Final = 0.001


def is_outdated(sent_s: float, newest_s: float) -> bool:
    """The test of PAWS (RFC 7323, 5.3), to which Linux allows one tick. It also catches packets that are reordered."""
    return sent_s < newest_s and int(newest_s / TIMESTAMP_TICK_S) - int(sent_s / TIMESTAMP_TICK_S) > 1


class Ack:
    """An acknowledgement."""

    def __init__(self, expected: int, blocks: list[int], duplicate: int, sent_s: float, echo_s: float) -> None:
        self.expected = expected
        """All segments before this one have arrived."""
        self.blocks = blocks
        """The SACK blocks (RFC 2018), in one flat list: the first segment of each, and the one after its last."""
        self.duplicate = duplicate
        """A segment that has arrived twice (DSACK, RFC 2883), or -1."""
        self.sent_s = sent_s
        self.echo_s = echo_s
        """The timestamp of the segment that it answers (RFC 7323)."""

    def size_bytes(self) -> int:
        count = len(self.blocks) // 2 + (self.duplicate >= 0)
        return TCP_HEADER_BYTES + (4 + 8 * count if count else 0)

    def is_overtaken(self, newest_s: float) -> bool:
        """Whether a sender drops it unread, because one with this timestamp has come before it."""
        return is_outdated(self.sent_s, newest_s)


class TcpReceiver:
    """The receiving end. Its program reads at once, so the window that it offers never shrinks.

    Its owner calls `acknowledge` when the time reaches `deadline_s`, which may be as soon as `on_segment` returns.
    """

    def __init__(self, rtt_s: float) -> None:
        self.expected = 0
        self.deadline_s = inf
        self._rtt_s = rtt_s  # an end that sends no data measures only the handshake
        self._held: set[int] = set()  # the segments that have arrived beyond a gap
        self._end_of: dict[int, int] = {}  # their blocks, by the first segment
        self._start_of: dict[int, int] = {}  # and by the one after the last
        self._recent: list[int] = []  # the starts of the blocks that changed last, newest first
        self._duplicate = -1
        self._acknowledged = 0
        self._echo_s = 0.0
        self._arrived_s = -inf
        self._quick_acks = self._duplicate_acks = self._compressed_acks = 0

    def on_segment(self, number: int, sent_s: float, now_s: float) -> bool:
        """Take in a segment, and return whether it brought new data."""
        if number < self.expected:
            self._duplicate = number
            self._quick_acks = QUICK_ACKS
            self.deadline_s = now_s
            return False
        if is_outdated(sent_s, self._echo_s):
            self.deadline_s = now_s
            return False
        if number <= self._acknowledged:
            self._echo_s = max(self._echo_s, sent_s)
        if number == self.expected:
            self._take_in_order(now_s)
            return True
        is_new = number not in self._held
        if is_new:
            self._hold(number)
        else:
            self._duplicate = number
        self._acknowledge_gap(now_s)
        return is_new

    def acknowledge(self, now_s: float) -> Ack:
        blocks = []
        for index in range(min(len(self._recent), SACK_BLOCKS - (self._duplicate >= 0))):
            start = self._recent[index]
            blocks.append(start)
            blocks.append(self._end_of[start])
        ack = Ack(self.expected, blocks, self._duplicate, now_s, self._echo_s)
        self._acknowledged = self.expected
        self._duplicate = -1
        self._quick_acks = max(0, self._quick_acks - 1)
        self._compressed_acks = 0
        self.deadline_s = inf
        return ack

    def _take_in_order(self, now_s: float) -> None:
        if now_s - self._arrived_s > self._rtt_s + PAUSE_S:
            self._quick_acks = QUICK_ACKS
        self._arrived_s = now_s
        self.expected += 1
        self._duplicate_acks = 0
        if self._held:
            if self.expected in self._end_of:
                start = self.expected
                self.expected = self._remove_block(start)
                for number in range(start, self.expected):
                    self._held.remove(number)
            self.deadline_s = now_s
        elif self._quick_acks or self.expected <= OPENING_SEGMENTS or self.expected - self._acknowledged > 1:
            self.deadline_s = now_s
        else:
            self.deadline_s = now_s + DELAYED_ACK_S

    def _acknowledge_gap(self, now_s: float) -> None:
        self._duplicate_acks += 1
        if (
            self._quick_acks
            or self._duplicate_acks <= PROMPT_DUPLICATE_ACKS
            or self._compressed_acks >= MOST_COMPRESSED_ACKS
        ):
            self.deadline_s = now_s
        else:
            self._compressed_acks += 1
            self.deadline_s = min(self.deadline_s, now_s + min(MOST_COMPRESSION_S, self._rtt_s / 20))

    def _hold(self, number: int) -> None:
        """Keep a segment that is beyond a gap, and join it to the blocks on either side."""
        self._held.add(number)
        start, end = number, number + 1
        if number in self._start_of:
            start = self._start_of[number]
            self._remove_block(start)
        if end in self._end_of:
            end = self._remove_block(end)
        self._end_of[start] = end
        self._start_of[end] = start
        self._recent.insert(0, start)
        del self._recent[SACK_BLOCKS + 1 :]

    def _remove_block(self, start: int) -> int:
        end = self._end_of.pop(start)
        del self._start_of[end]
        if start in self._recent:
            self._recent.remove(start)
        return end
