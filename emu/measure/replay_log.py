"""Keeps what a replay shows from the snapshots that a run takes anyway, within a fixed budget."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Final

from emu.measure.snapshot import Snapshot
from emu.results.model import Replay
from emu.scenario.workload import Workload
from emu.topology.plan import Plan

MAX_SHARES: Final = 200_000
"""Steps times directions times destinations. Past it, only the busiest destinations are kept."""
MAX_MESSAGES: Final = 2000


def write_pairs(pairs: Iterable[tuple[int, int]]) -> str:
    return " ".join(f"{way}:{value}" for way, value in pairs)


def read_pairs(text: str) -> list[tuple[int, int]]:
    return [(int(way), int(value)) for way, value in (pair.split(":") for pair in text.split())]


class Ways:
    """Reads a snapshot by direction: link i is at 2i, and its way back at 2i + 1."""

    def __init__(self, plan: Plan) -> None:
        self.count = 2 * len(plan.ends)
        self.of_ports = {name: [end.way for end in node.ports] for name, node in plan.routers.items()}

    def percentages(self, snapshot: Snapshot, destination: str) -> list[int]:
        """The share that each direction has of its router's packets for the destination."""
        found = [0] * self.count
        for name, state in snapshot.routers.items():
            for hop in state.routes[destination].hops if destination in state.routes else ():
                found[self.of_ports[name][hop.port]] = round(100 * hop.probability)
        return found

    def messages(self, snapshot: Snapshot, within_s: float, most: int) -> list[tuple[int, int]]:
        """Directions and types, oldest first, and evenly thinned."""
        sent = sorted(
            (-message.age_s, self.of_ports[name][message.port], message.type)
            for name, state in snapshot.routers.items()
            for message in state.messages
            if message.age_s < within_s
        )
        count = min(most, len(sent))
        return [sent[index * len(sent) // count][1:] for index in range(count)]


class ReplayLog:
    """The changes of next hops, the drops and a sample of the messages in each step of a run."""

    def __init__(self, workload: Workload, plan: Plan) -> None:
        self._ways = Ways(plan)
        self._bits: Counter[str] = Counter()
        for flow in workload.flows:
            self._bits[plan.nodes[flow.target].router] += round(flow.planned_bits)
        self._most_destinations = max(1, MAX_SHARES // (workload.steps * max(1, self._ways.count)))
        per_second = min(2 * self._ways.count, 60)
        self._most_messages = max(1, min(round(per_second * workload.interval_s), MAX_MESSAGES // workload.steps))
        self._percentages: dict[str, list[int]] = {}
        self._tables: object = None
        self._lost: Sequence[int] = [0] * self._ways.count
        self._time_s = 0.0
        self.recorded = Replay()

    def step(self, snapshot: Snapshot, time_s: float, destinations: Iterable[str], lost: Sequence[int]) -> None:
        """The snapshot has the routes to `destinations`. `lost` counts each direction's drops so far."""
        shares, steps = self.recorded.shares, len(self.recorded.drops)
        for texts in shares.values():
            texts.append(None)
        tables = snapshot.tables()
        is_same, self._tables = tables == self._tables, tables
        for name in sorted(destinations, key=lambda name: -self._bits[name])[: self._most_destinations]:
            if name not in shares:
                shares[name] = [None] * (steps + 1)
            is_known = is_same and steps and shares[name][-2] is not None
            shares[name][-1] = "" if is_known else self._changes(snapshot, name)
        drops = ((way, count - self._lost[way]) for way, count in enumerate(lost) if count > self._lost[way])
        self.recorded.drops.append(write_pairs(drops))
        messages = self._ways.messages(snapshot, time_s - self._time_s, self._most_messages)
        self.recorded.messages.append(write_pairs(messages))
        self._lost, self._time_s = lost, time_s

    def _changes(self, snapshot: Snapshot, destination: str) -> str:
        """The shares that differ from those last recorded for the destination."""
        old = self._percentages.get(destination) or [0] * self._ways.count
        new = self._percentages[destination] = self._ways.percentages(snapshot, destination)
        return write_pairs((way, percent) for way, percent in enumerate(new) if percent != old[way])
