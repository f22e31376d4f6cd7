"""Measures the loss and delay of `gradient` in `sim`, beside other algorithms and the optimum.

    python benchmarks/gradient.py FOLDER [pairs] [backbones] [sessions] [fabrics] [overload] [tcp] [lossy]

Each run's summary is kept in the folder, so that the benchmark can be stopped and resumed. None of these seeds or
backbones was used in choosing the algorithm's constants.
"""

import hashlib
import json
import random
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import emu
from emu.topology import native

SEEDS = range(1, 6)
BACKBONES = (
    *("sndlib/abilene", "sndlib/nobel-germany", "sndlib/geant", "topozoo/Sprint", "topozoo/Claranet"),
    *("topozoo/Aarnet", "topozoo/Ans", "topozoo/Goodnet", "topozoo/Janetbackbone", "topozoo/AttMpls"),
)
MIXED_MBPS = (0.5, 1.25, 2.5)
SHORTEST = "shortest:metric=delay"

Figures = dict[str, float]


def measure(scenario: dict[str, object], algorithm: str, seed: int) -> Figures:
    key = hashlib.sha256(json.dumps([scenario, algorithm, seed]).encode()).hexdigest()[:16]
    path = Path(sys.argv[1], f"{algorithm.partition(':')[0]}-{key}.json")
    if not path.exists():
        result = emu.run(scenario, algorithm, engine="sim", seed=seed)
        summary = result["summary"]
        figures = {"loss": summary["loss_percent"], "bound": result["bound"]["loss_percent"], **summary["delay_ms"]}
        figures["control"] = max(link["control_percent"] or 0.0 for link in result["links"])
        if summary["transfers"]:
            figures["completion"] = summary["transfers"]["completion_ms"]["mean"]
            figures["unfinished"] = summary["transfers"]["started"] - summary["transfers"]["completed"]
        elif summary["tcp_mbps"]:
            half = len(rates := result["series"]["tcp_mbps"]) // 2
            figures |= {"first half": fmean(rates[:half]), "second half": fmean(rates[half:])}
        figures = {name: value for name, value in figures.items() if value is not None}
        path.write_text(json.dumps(figures))
    return json.loads(path.read_text())


def over_seeds(scenario: dict[str, object], algorithm: str) -> Figures:
    runs = [measure(scenario, algorithm, seed) for seed in SEEDS]
    worst = {"worst": max(run["loss"] - run["bound"] for run in runs), "control": max(run["control"] for run in runs)}
    return {key: fmean(run[key] for run in runs) for key in runs[0]} | worst


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def pairs() -> None:
    """Run two of the four traffic phases of the Trail Blazer paper.

    The added delay is counted from that of a nearly empty network, in which the same pairs send 25 kbit/s.
    """
    row(
        "routers",
        "Mbit/s",
        "shape",
        "loss",
        "worst over bound",
        "trailblazer",
        "bound",
        "added ms",
        "trailblazer",
        "control",
    )
    for nodes in (25, 50):
        network = {"generate": "waxman", "nodes": nodes, "bandwidth": "1Mbit", "delay": "5ms", "queue": 50}

        def scenario(rate: float, shape: str, network: object = network) -> dict[str, object]:
            pattern = {"kind": "pairs", "phase": "15s", "rate": rate, "size": 500, "shape": shape}
            return {"topology": network, "warmup": "1s", "duration": "30s", "patterns": [pattern]}

        empty_ms = over_seeds(scenario(0.025, "cbr"), "shortest")["mean"]
        for rate, shape in ((0.8, "cbr"), (0.8, "pareto"), (0.7, "cbr"), (0.7, "pareto")):
            theirs, ours = (over_seeds(scenario(rate, shape), name) for name in ("trailblazer", "gradient"))
            losses = (ours["loss"], ours["worst"], theirs["loss"], ours["bound"])
            row(nodes, rate, shape, *losses, ours["mean"] - empty_ms, theirs["mean"] - empty_ms, ours["control"])


def gravity(name: str, is_mixed: bool, load: float, seconds: int) -> dict[str, object]:
    """Return gravity traffic on a real backbone, with delays from distances, and links of 1 Mbit/s or mixed rates."""
    network, rng = native.write(emu.load_topology(f"topohub:{name}")), random.Random(name)
    for link in network["links"]:
        link["bandwidth"] = rng.choice(MIXED_MBPS) if is_mixed else 1
    pattern = {"kind": "gravity", "load": load, "shape": "poisson"}
    return {"topology": network, "duration": seconds, "patterns": [pattern]}


def backbones() -> None:
    """Run the backbones at a load that just fits, and at a light one. Every second network has mixed rates."""
    row("network", "rates", "loss at 0.9", "worst over bound", "shortest", "ms at 0.2", "shortest", "ratio")
    for index, name in enumerate(BACKBONES):
        scenario = partial(gravity, name, index % 2 == 1)
        full = [over_seeds(scenario(0.9, 15), algorithm) for algorithm in ("gradient", SHORTEST)]
        ours, theirs = (over_seeds(scenario(0.2, 8), algorithm)["mean"] for algorithm in ("gradient", SHORTEST))
        losses = (full[0]["loss"], full[0]["worst"], full[1]["loss"])
        row(name, "mixed" if index % 2 else "equal", *losses, ours, theirs, ours / theirs)


def sessions() -> None:
    """Run the AntNet paper's session traffic, at the middle of each of its ranges of load."""
    row("network", "load", "p90 ms", "antnet", "oracle", "ratio to oracle", "loss", "antnet", "oracle")
    spots = {"kind": "sessions", "arrivals": "fixed", "placement": "hot-spot"}
    for network, seconds, uniform_s, random_s, background_s, spot_s in (
        ("nsfnet", 20, 2.2, 2.6, 2.2, 0.04),
        ("nttnet", 6, 2.9, 2.9, 3.9, 0.05),
    ):

        def poisson(gap_s: float, packet_gap_s: float, placement: str = "uniform") -> dict[str, object]:
            return {
                "kind": "sessions",
                "session_gap": f"{gap_s}s",
                "packet_gap": f"{packet_gap_s}s",
                "placement": placement,
            }

        loads = {
            "UP": [poisson(uniform_s, 0.005)],
            "RP": [poisson(random_s, 0.005, "random")],
            "UP-HS": [poisson(background_s, 0.3), spots | {"packet_gap": f"{spot_s}s"}],
        }
        for name, patterns in loads.items():
            scenario = {"topology": network, "duration": seconds, "patterns": patterns}
            found = [over_seeds(scenario, algorithm) for algorithm in ("gradient", "antnet", "oracle")]
            row(
                network,
                name,
                *(f["p90"] for f in found),
                found[0]["p90"] / found[2]["p90"],
                *(f["loss"] for f in found),
            )


def overload() -> None:
    """Offer backbones more than fits. The target is a loss within 1.5 points of the optimum's."""
    row("network", "load", "loss", "optimum", "points over")
    for index, name in enumerate(BACKBONES[:4]):
        for load in (1.2, 1.5, 2.0):
            found = over_seeds(gravity(name, index % 2 == 1, load, 15), "gradient")
            row(name, load, found["loss"], found["bound"], found["loss"] - found["bound"])


def leaf_spine(leaves: int, spines: int, hosts: int, **settings: object) -> dict[str, object]:
    """Return a network in which every leaf has a link to every spine, and `hosts` hosts."""
    on_leaf = {f"h{leaf}x{host}": f"leaf{leaf}" for leaf in range(leaves) for host in range(hosts)}
    pairs = [(f"leaf{leaf}", f"spine{spine}") for leaf in range(leaves) for spine in range(spines)]
    nodes = [{"id": name} for name in dict.fromkeys(name for pair in pairs for name in pair)]
    return {
        "defaults": settings,
        "nodes": nodes + [{"id": name, "role": "host"} for name in on_leaf],
        "links": [{"source": source, "target": target} for source, target in [*pairs, *on_leaf.items()]],
    }


def bursts(network: dict[str, object], mbps: float, phase_s: float) -> dict[str, object]:
    pattern = {"kind": "pairs", "rate": mbps, "size": 1500, "phase": phase_s}
    return {"topology": network, "duration": 8 * phase_s, "patterns": [pattern]}


def transfers(network: dict[str, object], sizes: object, load: float, seconds: float) -> dict[str, object]:
    pattern = {"kind": "transfers", "sizes": sizes, "load": load, "stop": seconds}
    return {"topology": network, "duration": 4 * seconds, "patterns": [pattern]}


def fabrics() -> None:
    """Run data centres' networks, with bursts at 95% of a host's rate and with TCP transfers.

    The targets are a loss within 1 point of `ecmp:split=packet`, and a mean completion time no longer than `ecmp`'s.
    """
    row("network", "loss", "ecmp:split=packet", "completion ms", "ecmp", "unfinished", "ecmp")
    fat_tree = {"generate": "fat-tree", "k": 4, "bandwidth": 20, "delay": "50us", "queue": 30}
    for name, network, mbps, phase_s in (
        ("fat tree, 20 Mbit/s", fat_tree, 20, 0.25),
        ("6 leaves, 3 spines, 100 Mbit/s", leaf_spine(6, 3, 3, bandwidth=100, delay="10us", queue=50), 100, 0.05),
    ):
        losses = [over_seeds(bursts(network, 0.95 * mbps, phase_s), a) for a in ("gradient", "ecmp:split=packet")]
        times = [over_seeds(transfers(network, 200_000, 0.5, 16 * phase_s), a) for a in ("gradient", "ecmp")]
        row(name, *(f["loss"] for f in losses), *(f[key] for key in ("completion", "unfinished") for f in times))


def parallel_paths(paths: Sequence[tuple[float, float]], loss_percent: float = 0) -> dict[str, object]:
    """Return paths from s to t of the given Mbit/s and ms, with queues of 50 ms or a round trip. The first has loss."""
    links: list[dict[str, object]] = []
    for index, (mbps, delay_ms) in enumerate(paths):
        queue = max(20, round(mbps * max(50, 2 * delay_ms) / 12))
        settings = {"bandwidth": mbps, "delay": delay_ms, "queue": queue, "loss": 0 if index else loss_percent}
        links.append({"source": "s", "target": f"m{index}", **settings})
        links.append({"source": f"m{index}", "target": "t", "bandwidth": "unlimited", "delay": 0.1})
    return {"links": links}


def one_flow(network: dict[str, object], **flow: object) -> dict[str, object]:
    return {"topology": network, "duration": 20, "flows": [{"source": "s", "target": "t", **flow}]}


def tcp() -> None:
    """Run one TCP flow over unlike paths.

    The targets are 75% of their sum over the first 10 s, 93% after, and 0.95 times the best path alone.
    """
    row("paths, in Mbit/s and ms", "% of sum, first 10 s", "% after", "times the best path alone")
    for paths in (
        [(50, 5), (50, 15), (50, 40)],
        [(20, 10), (10, 30)],
        [(40, 8), (4, 60)],
        [(8, 4), (30, 25), (15, 50)],
    ):
        found = over_seeds(one_flow(parallel_paths(paths), protocol="tcp"), "gradient")
        alone = over_seeds(one_flow(parallel_paths([max(paths, key=lambda p: p[0])]), protocol="tcp"), "shortest")
        halves, sum_mbps = ("first half", "second half"), sum(mbps for mbps, _ in paths)
        row(
            paths, *(100 * found[half] / sum_mbps for half in halves), min(found[half] / alone[half] for half in halves)
        )


def lossy() -> None:
    """Make the quicker of two paths lossy. The targets are 1% of UDP lost, and 85% of the clean path's rate for TCP."""
    row("link's loss", "UDP loss", "TCP, % of the clean path")
    for loss_percent in (2, 20):
        network = parallel_paths([(20, 5), (20, 15)], loss_percent)
        udp, stream = (over_seeds(one_flow(network, **flow), "gradient") for flow in ({"rate": 5}, {"protocol": "tcp"}))
        row(loss_percent, udp["loss"], 100 * stream["second half"] / 20)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for part in (pairs, backbones, sessions, fabrics, overload, tcp, lossy):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part()
