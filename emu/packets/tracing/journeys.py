"""Assembles the sightings of each packet at the taps into its journey through the network. It does no I/O."""

from collections.abc import Iterator
from typing import NamedTuple

from emu.packets.filters import Selection
from emu.packets.identity import Identity, identify
from emu.topology.plan import End


class Sighting(NamedTuple):
    """One observation of a packet by a tap. `first` and `last` mark the taps at the source and at the target."""

    time_ns: int
    end: End | None
    """The end of a link that the packet was sent from. None on a TUN device."""
    hops: int = 0
    """The hop count in the routers' header. It is 0 except on links between routers."""
    ttl: int = 255
    first: bool = False
    last: bool = False


class Journey(NamedTuple):
    """All sightings of one packet, in order of time."""

    key: Identity
    sightings: list[Sighting]

    @property
    def protocol(self) -> int:
        return self.key.protocol

    @property
    def ends(self) -> tuple[End, ...]:
        return tuple(sighting.end for sighting in self.sightings if sighting.end)

    @property
    def arrived(self) -> bool:
        return self.sightings[-1].last

    def has_gap(self, source: str, target: str) -> bool:
        """Return whether a tap missed the packet, so that the sightings do not make a continuous path."""
        ends, hops = self.ends, [sighting.hops for sighting in self.sightings if sighting.hops]
        nodes = [source, *(end.peer for end in ends)]
        return (
            [end.node for end in ends] != nodes[:-1]
            or hops != list(range(1, len(hops) + 1))
            or (self.arrived and nodes[-1] != target)
        )


class Sample:
    """Collects the sightings of the selected packets that leave the source between `since_ns` and `until_ns`."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.since_ns, self.until_ns = 0, 1 << 63
        self.departures = 0
        self._sightings: dict[Identity, list[Sighting]] = {}

    def add(self, packet: bytes, sighting: Sighting) -> None:
        if self.selection.takes(key := identify(packet)):
            self._sightings.setdefault(key, []).append(sighting)
            self.departures += sighting.first

    def halve(self) -> None:
        """Halve the sampling rate. What is left is the sample that the new rate would have given from the start."""
        self.selection = self.selection._replace(one_in=2 * self.selection.one_in)
        self._sightings = {key: seen for key, seen in self._sightings.items() if self.selection.takes(key)}
        self.departures = sum(sighting.first for seen in self._sightings.values() for sighting in seen)

    def journeys(self) -> Iterator[Journey]:
        """Yield the journey of each packet. IP identifications wrap, so one key can have several journeys."""
        for key, seen in self._sightings.items():
            if not self._are_duplicates(key, seen):
                seen.sort(key=lambda sighting: sighting.time_ns)
                starts = [index for index, sighting in enumerate(seen) if sighting.first]
                for start, stop in zip(starts, [*starts[1:], len(seen)], strict=False):
                    if self._departs_in_window(seen[start]):
                        yield Journey(key, seen[start:stop])

    def duplicates(self) -> int:
        """Count the packets that cannot be followed because others are identical to them."""
        found = (seen for key, seen in self._sightings.items() if self._are_duplicates(key, seen))
        return sum(self._departs_in_window(sighting) for seen in found for sighting in seen)

    def _departs_in_window(self, sighting: Sighting) -> bool:
        return sighting.first and self.since_ns <= sighting.time_ns <= self.until_ns

    @staticmethod
    def _are_duplicates(key: Identity, seen: list[Sighting]) -> bool:
        return not key.has_identification and sum(sighting.first for sighting in seen) > 1
