"""Measures the CPU time and peak memory of loading a topology, in each format, as the network grows tenfold.

Run it with: python benchmarks/loading.py
"""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path

from emu import load_topology
from emu.topology import formats

SIZES = (1000, 10_000)


def files(count: int) -> dict[str, str]:
    """A ring with chords: twice as many links as nodes, with rates and delays that differ."""
    nodes = [(n, n % 170 + 0.5, n % 80 + 0.25) for n in range(count)]
    links = [(n, (n + step) % count, 1 + n / 100, 1 + n / 1000) for n in range(count) for step in (1, 7)]
    document = {
        "nodes": [{"id": n, "position": [x, y]} for n, x, y in nodes],
        "links": [{"source": a, "target": b, "bandwidth": rate, "delay": delay} for a, b, rate, delay in links],
    }
    topology = load_topology(document)

    def each(template: str, rows: list[tuple[float, ...]]) -> str:
        return "".join(template.format(*row) + "\n" for row in rows)

    return {syntax: dumps(topology) for syntax, dumps in formats.WRITERS.items()} | {
        "node-link": json.dumps(document | {"directed": False}),
        "gml": "graph [\n"
        + each("node [ id {} Longitude {} Latitude {} ]", nodes)
        + each("edge [ source {} target {} bw {} ]", links)
        + "]",
        "sndlib": f"NODES (\n{each('{} ( {} {} )', nodes)})\nLINKS (\n{each('L ( {} {} ) {} 0 0 0 ( )', links)})",
        "brite": f"Nodes: ( {count} )\n{each('{} {} {}', nodes)}Edges: ( {2 * count} )\n"
        + each("0 {0} {1} 1 {3} {2}", links),
        "dot": "graph {\n" + each("{} -- {} [bw={}, delay={}]", links) + "}",
        "csv": "source,target,bandwidth,delay\n" + each("{},{},{},{}", links),
    }


def measure(path: Path, rounds: int) -> tuple[float, float]:
    times_s = []
    for _ in range(rounds):
        started_s = time.process_time()
        load_topology(path)
        times_s.append(time.process_time() - started_s)
    tracemalloc.start()
    load_topology(path)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return min(times_s), peak_mb


if __name__ == "__main__":
    texts = [files(count) for count in SIZES]
    with tempfile.TemporaryDirectory() as folder:
        for name in texts[0]:
            figures = []
            for text in texts:
                Path(folder, name).write_text(text[name])
                figures.append(measure(Path(folder, name), rounds=2))
            (small_s, small_mb), (large_s, large_mb) = figures
            times = f"{small_s:.3f} s, {large_s:.2f} s, x{large_s / small_s:.1f}"
            print(
                f"{name:<10} {times:<26} {small_mb:.1f} MB, {large_mb:.0f} MB, x{large_mb / small_mb:.1f}", flush=True
            )
