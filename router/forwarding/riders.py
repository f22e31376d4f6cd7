"""Control messages that ride on data packets. They follow the inner packet, each behind a byte with its length.

They share the header's one seal: the first one's counter, and the exclusive or of all their tags.
"""

from typing import Final

from router.forwarding.table import Port
from router.wire import NO_SEAL, RIDER_ROOM, SEAL

MAX_WAITING_BYTES: Final = 16384


class Riders:
    def __init__(self) -> None:
        self.waiting: dict[Port, list[bytes]] = {}
        """Only ports that have any."""
        self._seals: dict[Port, list[bytes]] = {}

    def add(self, port: Port, message: bytes, seal: bytes = NO_SEAL) -> bool:
        waiting = self.waiting.setdefault(port, [])
        if sum(map(len, waiting)) + len(waiting) + 1 + len(message) > MAX_WAITING_BYTES:
            return False
        waiting.append(message)
        self._seals.setdefault(port, []).append(seal)
        return True

    def withdraw(self, port: Port) -> list[bytes]:
        self._seals.pop(port, None)
        return self.waiting.pop(port, [])

    def trailer(self, port: Port) -> tuple[bytes, int]:
        """The oldest messages that fit, and how many they are. They wait until `gone` says that a queue took them."""
        trailer, count = b"", 0
        for message in self.waiting[port]:
            if len(trailer) + 1 + len(message) > RIDER_ROOM:
                break
            trailer, count = trailer + bytes([len(message)]) + message, count + 1
        return trailer, count

    def seal(self, port: Port, count: int) -> tuple[int, int]:
        """The counter and the tag for the oldest few."""
        seals, tags = self._seals[port], 0
        for seal in seals[:count]:
            tags ^= SEAL.unpack(seal)[1]
        return SEAL.unpack(seals[0])[0], tags

    def gone(self, port: Port, count: int) -> None:
        del self.waiting[port][:count], self._seals[port][:count]
        if not self.waiting[port]:
            del self.waiting[port]


def split_trailer(trailer: bytes) -> list[bytes] | None:
    """None if it is malformed."""
    messages, offset = [], 0
    while offset < len(trailer):
        end = offset + 1 + trailer[offset]
        if not trailer[offset] or end > min(len(trailer), RIDER_ROOM):
            return None
        messages.append(trailer[offset + 1 : end])
        offset = end
    return messages
