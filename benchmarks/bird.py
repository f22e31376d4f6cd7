"""Loss and outage of BIRD's OSPF beside our algorithms, on the kite without delay. It prints Markdown rows.

    sudo python benchmarks/bird.py FOLDER [SEEDS]

Runs are kept in FOLDER, and only those with `fidelity.ok` count: run it again to repeat the others.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import emu

ALGORITHMS = ("bird-ospf", "bird-ospf:bfd_s=0.1", "shortest", "trailblazer", "gradient")
SIDE_BY_SIDE = 4
"""A run mostly waits. Each judges for itself whether the machine kept up."""


def _scenario(rate: str, seconds: int, fault: str | None = None) -> dict[str, Any]:
    """OSPF waits 5 s between two advertisements, so a fault comes when those of the start are older than that."""
    return {
        "topology": "kite",
        "duration": seconds,
        "flows": [{"source": "a", "target": "d", "rate": rate}],
        "events": [{"link": ["a", "d"], "state": fault}] if fault else [],
    }


SCENARIOS = {
    "loss": _scenario("4.5Mbit", 10),
    "carrier": _scenario("1.5Mbit", 8, "down"),
    "blackhole": _scenario("1.5Mbit", 11, "blackhole"),
}


def measure(name: str, algorithm: str, seed: int, seeds: int) -> float | None:
    """Loss in percent, or the longest gap between two arrivals in ms."""
    path = Path(sys.argv[1], f"{name}-{algorithm}-{seed}-of-{seeds}.json")
    if not path.exists():
        # Timers tick from a lab's start, so the seeds spread the fault over one second.
        events = [event | {"at": round(5 + (seed - 0.5) / seeds, 3)} for event in SCENARIOS[name]["events"]]
        result = emu.run(SCENARIOS[name] | {"events": events}, algorithm, seed=seed, delay=0)
        if not result["fidelity"]["ok"]:
            print(f"{path.stem} is left out: {'; '.join(result['fidelity']['reasons'])}", file=sys.stderr)
            return None
        path.write_text(json.dumps(result))
    result = json.loads(path.read_text())
    if name != "loss" and not result["series"]["delivered"][-1]:
        raise SystemExit(f"{path.stem}: the outage outlasted the run")
    return float(result["summary"]["loss_percent"] if name == "loss" else result["flows"][0]["longest_gap_ms"])


def cell(figures: list[float | None]) -> str:
    good = [figure for figure in figures if figure is not None]
    if not good:
        return "no run to trust"
    text = f"{fmean(good):.1f} ({min(good):.1f}\N{EN DASH}{max(good):.1f})"
    return text if len(good) == len(figures) else f"{text}, {len(good)} runs"


def main() -> None:
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    seeds = int(sys.argv[2]) if len(sys.argv) > 2 else 3
    with ProcessPoolExecutor(SIDE_BY_SIDE) as pool:
        runs = {
            algorithm: [
                [pool.submit(measure, name, algorithm, n + 1, seeds) for n in range(seeds)] for name in SCENARIOS
            ]
            for algorithm in ALGORITHMS
        }
        for algorithm, columns in runs.items():
            cells = [cell([run.result() for run in column]) for column in columns]
            print(f"| `{algorithm}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
