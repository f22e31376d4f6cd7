"""Generates networks from a seed. Routers are named r1, r2 and so on, except in a fat tree."""

import itertools
import math
import random
from collections.abc import Callable
from typing import Final, NamedTuple, TypeAlias

from emu.support.document import Value
from emu.topology.link_settings import SETTINGS, Direction, read_settings
from emu.topology.model import Link, Node, Topology

MAX_NODES: Final = 5000

Edges: TypeAlias = list[tuple[str, str]]


class Option(NamedTuple):
    """The default and the range of one parameter of a generator."""

    default: float
    least: float
    most: float = MAX_NODES


def _named(pairs: list[tuple[int, int]]) -> Edges:
    return [(f"r{a + 1}", f"r{b + 1}") for a, b in pairs]


def _pick_distinct(weights: dict[int, float], count: int, rng: random.Random) -> list[int]:
    picked = []
    for _ in range(min(count, len(weights))):
        picked.append(rng.choices(list(weights), list(weights.values()))[0])
        del weights[picked[-1]]
    return picked


def waxman(rng: random.Random, nodes: int, m: int, alpha: float, beta: float) -> Edges:
    """BRITE's incremental growth, which gives `nodes * m` links.

    Nodes lie at random in a square. Each joins `m` earlier ones, drawn by alpha e^(-d / beta L), where L is the
    diagonal. The first `m` have no earlier ones, and choose last among all. As in BRITE, alpha cancels out.
    """
    places = [(rng.random(), rng.random()) for _ in range(nodes)]
    pairs: list[tuple[int, int]] = []
    for node in (*range(m, nodes), *range(m)):
        joined = {a for a, b in pairs if b == node} if node < m else set()
        others = (other for other in range(nodes if node < m else node) if other != node and other not in joined)
        weights = {o: alpha * math.exp(-math.dist(places[node], places[o]) / (beta * math.sqrt(2))) for o in others}
        pairs += [(node, other) for other in _pick_distinct(weights, m, rng)]
    return _named(pairs)


def barabasi_albert(rng: random.Random, nodes: int, m: int) -> Edges:
    """Preferential attachment: each node joins `m` earlier ones, drawn by their degrees."""
    import networkx

    return _named(list(networkx.barabasi_albert_graph(nodes, m, seed=rng).edges))


def ring(rng: random.Random, nodes: int) -> Edges:
    return _named([(node, (node + 1) % nodes) for node in range(nodes)])


def grid(rng: random.Random, rows: int, columns: int) -> Edges:
    across = [(node, node + 1) for node in range(rows * columns) if (node + 1) % columns]
    return _named(sorted(across + [(node, node + columns) for node in range((rows - 1) * columns)]))


def fat_tree(rng: random.Random, k: int, hosts: int) -> Edges:
    """`k` pods of k/2 edge and k/2 aggregation routers under (k/2)^2 core routers, with `hosts` on each edge."""
    half, edges = range(1, k // 2 + 1), []
    for pod, index in itertools.product(range(1, k + 1), half):
        edges += [(f"agg{pod}-{index}", f"core{(index - 1) * len(half) + core}") for core in half]
        edges += [(f"edge{pod}-{index}", f"agg{pod}-{above}") for above in half]
        edges += [(f"h{pod}-{index}-{host + 1}", f"edge{pod}-{index}") for host in range(hosts)]
    return edges


_GROWN: Final = {"nodes": Option(25, 2), "m": Option(2, 1, 100)}
KINDS: Final[dict[str, tuple[Callable[..., Edges], dict[str, Option]]]] = {
    "waxman": (waxman, _GROWN | {"alpha": Option(0.15, 0.001, 1), "beta": Option(0.2, 0.01, 100)}),
    "barabasi-albert": (barabasi_albert, _GROWN),
    "ring": (ring, {"nodes": Option(8, 3)}),
    "grid": (grid, {"rows": Option(4, 1, 70), "columns": Option(4, 2, 70)}),
    "fat-tree": (fat_tree, {"k": Option(4, 2, 24), "hosts": Option(2, 0, 12)}),
}


def is_recipe(value: Value) -> bool:
    return value.has("generate")


def generate(recipe: Value, seed: int) -> Topology:
    """From an object such as {"generate": "waxman", "nodes": 25, "bandwidth": "1Mbit"}. Its own seed wins."""
    kind = recipe.fields(["generate"], ignored=set())["generate"].one_of("kind of network", KINDS)
    build, options = KINDS[kind]
    fields = recipe.fields(["generate", "seed", *options, *SETTINGS])
    seed = fields["seed"].seed() if "seed" in fields else seed
    values = {name: option.default for name, option in options.items()}
    for name, (default, least, most) in options.items():
        if name in fields:
            values[name] = (fields[name].whole if isinstance(default, int) else fields[name].number)(least, most)
    if "m" in values and values["m"] >= values["nodes"]:
        recipe.fail(f"m is {values['m']}, and must be less than nodes")
    if kind == "fat-tree":
        if values["k"] % 2:
            fields["k"].fail("a fat tree's k must be even")
        values["hosts"] = values["hosts"] if "hosts" in fields else values["k"] // 2

    edges = build(random.Random(f"{seed}/topology"), **values)
    names = sorted(
        {name for edge in edges for name in edge}, key=lambda name: (name[0] == "h", name[0], len(name), name)
    )
    settings = Direction().changed(read_settings(fields))
    recipe.parse(lambda _: settings.check())
    recipe_text = ", ".join(f"{name} {value}" for name, value in values.items())
    return Topology(
        name=f"{kind}-{len(names)}",
        nodes=tuple(Node(name, "host" if name[0] == "h" else "router") for name in names),
        links=tuple(Link(a, b, settings, settings) for a, b in edges),
        description=f"Generated: {kind}, {recipe_text}, seed {seed}.",
    )
