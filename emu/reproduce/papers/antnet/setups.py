"""The AntNet paper's algorithms and traffic, with the values that it leaves open, and the cases that they make."""

import functools
import itertools
from typing import Final, NamedTuple

from emu.reproduce import edits
from emu.reproduce.model import Case, Document, Mode
from emu.topology import units
from emu.topology.loader import load_topology

OSPF, SPF, BF = "shortest:refresh_s=30", "adaptive-spf", "adaptive-bf"
SLOW_SPF: Final = "adaptive-spf:window_s=3"
"""Section 6.4 says that the window is 0.8 or 3 s. On NSFNET, only 3 s gives SPF the routing traffic of Table 2."""
Q_R, PQ_R, DAEMON = "q-routing", "pq-routing", "oracle"

PACKET_BYTES: Final = 512
SESSION_PACKETS: Final = 400
PRODUCTION_WINDOW: Final = 50
GENTLE_CAP: Final = 0.3
"""A cap on the reinforcement at which one ant can no longer move most of the traffic."""
LIKELIEST_ONLY: Final = 10_000
"""A `data_power` at which data takes only the likeliest link."""
WARMUP_S: Final = 500
ANT_INTERVAL_S: Final = 0.3
FAST_INTERVALS_S: Final = (0.006, 0.06)
"""Those of Figure 17 at which ants are so many that the whole warm-up would take minutes to simulate."""
HOT_SPOTS: Final = {
    "NSFNET": ("Palo-Alto", "Houston", "Urbana-Champaign", "Princeton"),
    "NTTnet": ("7", "21", "35", "50"),
}
"""Spread from one end of the network to the other. Four on the same side would overload its middle."""
HOT_FROM, HOT_UNTIL = 0.1, 0.9
"""The part of a run in which temporary hot spots are on."""
BRIEF_S: Final = 15
"""The longest run in `--quick` and in a real lab."""


def is_brief(mode: Mode) -> bool:
    """Whether runs have to be short, so that AntNet's fast start replaces the warm-up."""
    return mode.quick or mode.real


def antnet(mode: Mode, **parameters: float) -> str:
    settings = [] if is_brief(mode) else ["fast_start=false"]
    settings += [f"{name}={value:g}" for name, value in parameters.items()]
    return ":".join(filter(None, ["antnet", ",".join(settings)]))


def elaborating(mode: Mode, interval_s: float) -> str:
    """AntNet with routers that spend Table 1's 3 ms on each ant."""
    return antnet(mode, interval_s=interval_s, elaboration_s=0.003)


class Setup(NamedTuple):
    """One of the shipped `antnet-` scenarios, with what an experiment changes in it."""

    name: str
    duration_s: float
    session_gap_s: float | None = None
    """MSIA, if it is not the scenario's, which is the heaviest load of its figure."""
    seeds: int | None = None
    beside: bool = False
    session_packets: int = SESSION_PACKETS
    window: int | None = PRODUCTION_WINDOW
    warmup_s: float = WARMUP_S

    @property
    def network(self) -> str:
        return {"simplenet": "SimpleNet", "nsfnet": "NSFNET", "nttnet": "NTTnet"}[self.name.partition("-")[0]]

    @property
    def title(self) -> str:
        traffic = self.name.partition("-")[2].replace("transient", "tmphs-up").upper()
        return ", ".join(filter(None, [self.network, traffic]))

    @property
    def spf(self) -> str:
        return SLOW_SPF if self.network == "NSFNET" else SPF

    @property
    def rivals(self) -> tuple[str, ...]:
        return OSPF, self.spf, BF, Q_R, PQ_R

    def apply(self, document: Document, seed: int) -> Document:
        document = document | {"duration": self.duration_s, "interval": self.duration_s / 20, "warmup": self.warmup_s}
        if self.network == "NTTnet":
            document = edits.network("antnet-nttnet-57")(document, seed)
        window = {"production_window": self.window} if self.window else {}
        if "flows" in document:
            return document | {"flows": [flow | window for flow in document["flows"]]}
        sessions, *hot_spots = document["patterns"]
        sessions = sessions | {"session_packets": self.session_packets, "begin": "steady"}
        if self.session_gap_s:
            sessions["session_gap"] = self.session_gap_s
        patterns = [sessions, *(self._from_hot_spots(each, document) for each in hot_spots)]
        return document | {"patterns": [pattern | window for pattern in patterns]}

    def _from_hot_spots(self, pattern: Document, document: Document) -> Document:
        """Turn a pattern whose hot spots each seed draws into the same sessions from `HOT_SPOTS`."""
        rate_mbps = 8 * PACKET_BYTES / units.parse_time(pattern["packet_gap"]) / 1e6
        pairs = itertools.product(HOT_SPOTS[self.network], load_topology(document["topology"]).routers())
        demands = [{"source": a, "target": b, "rate": rate_mbps} for a, b in pairs if a != b]
        fixed: Document = {"kind": "matrix", "demands": demands, "shape": "exponential", "size": PACKET_BYTES}
        if pattern["arrivals"] == "temporary":
            fixed |= {"start": HOT_FROM * self.duration_s, "stop": HOT_UNTIL * self.duration_s}
        return fixed


@functools.cache  # experiments with the same set-up share its runs
def case(mode: Mode, setup: Setup) -> Case:
    warmups_s: dict[str, float] = {}
    if is_brief(mode):
        setup = setup._replace(duration_s=min(setup.duration_s, BRIEF_S), warmup_s=0, seeds=None)
    else:
        idle = (*setup.rivals, SPF, DAEMON, "gradient")  # without data, these learn nothing once they have routes
        warmups_s |= dict.fromkeys(idle, 2)
        for interval_s in FAST_INTERVALS_S:
            fast = antnet(mode, interval_s=interval_s), elaborating(mode, interval_s)
            warmups_s |= dict.fromkeys(fast, round(WARMUP_S * interval_s / ANT_INTERVAL_S))
    if mode.real:
        setup = setup._replace(window=None)
    return Case(
        f"antnet-{setup.name}",
        [setup.apply],
        panel=setup.title,
        x=setup.session_gap_s,
        seeds=setup.seeds,
        beside=setup.beside,
        warmups_s=warmups_s,
    )
