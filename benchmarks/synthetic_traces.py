"""Writes the shipped traces. They are synthetic: seeded random numbers, and no recording of any network.

python benchmarks/synthetic_traces.py
"""

import math
import random
from collections.abc import Iterator

from emu.support.shipped import TRACES

LABEL = "# Synthetic, made by benchmarks/synthetic_traces.py: {}"


def cellular(seed: int, mean_mbps: float, outage_s: tuple[float, float]) -> Iterator[str]:
    """Mahimahi's format, which has no comments. The rate wanders, and chances to send come in small bursts."""
    rng, level, owed = random.Random(seed), 0.0, 0.0
    for time_ms in range(1, 20_001):
        level += -level / 1500 + rng.gauss(0, 0.02)
        if not outage_s[0] < time_ms / 1000 <= outage_s[1]:
            owed += mean_mbps * math.exp(level) / 12
            if rng.random() < 0.4 or time_ms == 20_000:
                yield from [str(time_ms)] * int(owed)
                owed %= 1


def satellite(seed: int) -> Iterator[str]:
    """Every 15 s another satellite takes over, with its own rate and delay, after a moment of heavy loss."""
    rng = random.Random(seed)
    yield LABEL.format("a low-orbit satellite link with a handover every 15 s.")
    yield "time (s),bandwidth (Mbit/s),delay (ms),loss (%)"
    for start_s in range(0, 60, 15):
        mbps, delay_ms = rng.uniform(8, 20), rng.uniform(15, 30)
        for step in range(60):
            loss = 20 if start_s and not step else 0
            yield f"{start_s + step / 4:g},{mbps * rng.uniform(0.85, 1.15):.1f},{delay_ms + step / 20:.1f},{loss}"


def steps() -> Iterator[str]:
    yield LABEL.format("a rate that halves, stops for a second, and comes back.")
    yield from ("time (s),bandwidth (Mbit/s)", "0,8", "4,4", "8,0", "9,2", "12,8")


def files() -> dict[str, str]:
    made = {
        "synthetic-cellular.mahimahi": cellular(1, 5, (12, 13.5)),
        "synthetic-satellite.csv": satellite(1),
        "synthetic-steps.csv": steps(),
    }
    return {name: "\n".join(lines) + "\n" for name, lines in made.items()}


if __name__ == "__main__":
    for name, text in files().items():
        (TRACES / name).write_text(text)
