"""Where the nodes stand on the map: by the file's coordinates, or else so that hops look equally long.

It does without networkx and scipy: loading them takes a second of CPU from the lab that is about to be watched.
"""

import math
from typing import Final

import numpy
from numpy.typing import NDArray

from emu.topology.model import Topology

PAIR_STEPS: Final = 30_000_000
"""Pairs of nodes times rounds, which keeps the largest networks to seconds."""
ELBOW_ROOM: Final = 0.42
"""The least distance between nodes, as a share of what an even spread would give them."""
FREE_ELBOW_ROOM: Final = 0.6
"""The same, where no coordinates need to be respected."""

Points = NDArray[numpy.float64]


def has_coordinates(topology: Topology) -> bool:
    """Hosts need none, and nor do a few routers."""
    return 2 * len({node.position for node in topology.nodes} - {None}) > max(2, len(topology.routers()))


def lay_out(topology: Topology) -> dict[str, tuple[float, float]]:
    """x runs to the right and y down, and the longer side is about 1."""
    hops, given = _hops(topology), has_coordinates(topology)
    points = _from_file(topology, hops) if given else _lengthwise(_least_stress(hops))
    points = (points - points.min(axis=0)) / (numpy.ptp(points, axis=0).max() or 1)
    points = _spread(points, ELBOW_ROOM if given else FREE_ELBOW_ROOM)
    return {node.id: (round(x, 4), round(y, 4)) for node, (x, y) in zip(topology.nodes, points.tolist(), strict=True)}


def _hops(topology: Topology) -> Points:
    """Between all pairs. Nodes that no path joins are one hop farther apart than any others."""
    number = {node.id: index for index, node in enumerate(topology.nodes)}
    neighbours: list[set[int]] = [set() for _ in number]
    for link in topology.links:
        neighbours[number[link.source]].add(number[link.target])
        neighbours[number[link.target]].add(number[link.source])
    hops = numpy.full((len(number), len(number)), -1.0)
    for start, row in enumerate(hops):
        seen, frontier, distance = {start}, {start}, 0
        while frontier:
            row[list(frontier)] = distance
            frontier = {other for node in frontier for other in neighbours[node]} - seen
            seen |= frontier
            distance += 1
    return numpy.where(hops < 0, hops.max() + 1, hops)


def _from_file(topology: Topology, hops: Points) -> Points:
    """A node without coordinates stands among the nearest that have them."""
    known = [index for index, node in enumerate(topology.nodes) if node.position]
    points = numpy.array([topology.nodes[index].position for index in known], dtype=float)
    points = (_projected(points) if topology.geographic else points) * (1, -1)
    return numpy.array([points[row == row.min()].mean(axis=0) for row in hops[:, known]])


def _projected(degrees: Points) -> Points:
    """The globe is cut where it has no nodes, so that a network across the Pacific stays in one piece."""
    longitudes = numpy.sort(degrees[:, 0])
    west = longitudes[numpy.argmax(numpy.diff(longitudes, prepend=longitudes[-1] - 360))]
    narrowing = math.cos(math.radians(degrees[:, 1].mean()))
    return numpy.column_stack([(degrees[:, 0] - west) % 360 * narrowing, degrees[:, 1]])


def _least_stress(hops: Points) -> Points:
    """Stress majorisation, from classical scaling: each node moves to where the others would have it."""
    if len(hops) < 3:
        return numpy.array([(index, 0.0) for index in range(len(hops))])
    squares = hops**2
    values, vectors = numpy.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares)
    points = _shaken(vectors[:, -2:] * numpy.sqrt(numpy.abs(values[-2:]) / 2), 0.05)
    weights = numpy.divide(1, squares, out=numpy.zeros_like(squares), where=squares > 0)
    for _ in range(_rounds(points, 200)):
        offsets, distances = _between(points)
        wanted = points[None] + offsets * (hops / distances)[..., None]
        points = numpy.einsum("ij,ijk->ik", weights, wanted) / weights.sum(axis=1)[:, None]
    return points


def _shaken(points: Points, by: float) -> Points:
    """Nodes on one spot have no direction in which to part."""
    return points + numpy.random.default_rng(1).normal(0, by, points.shape)


def _rounds(points: Points, wanted: int) -> int:
    return max(2, min(wanted, PAIR_STEPS // len(points) ** 2))


def _between(points: Points) -> tuple[Points, Points]:
    """Offsets and distances. A node is 1 from itself, so that one can divide."""
    offsets = points[:, None] - points[None]
    return offsets, numpy.hypot(offsets[..., 0], offsets[..., 1]) + numpy.eye(len(points))


def _lengthwise(points: Points) -> Points:
    """Turned so that the long side lies along the screen, with the first node towards the top left."""
    centred = points - points.mean(axis=0)
    turned: Points = centred @ numpy.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned * numpy.where(turned[0] > 0, -1, 1)


def _spread(points: Points, elbow_room: float) -> Points:
    """Pushes apart the nodes that would hide each other, such as several in one city."""
    least = elbow_room * math.sqrt(max(0.25, numpy.ptp(points, axis=0).prod()) / len(points))
    points = _shaken(points, 1e-5)
    for _ in range(_rounds(points, 60)):
        offsets, distances = _between(points)
        points += (offsets * (numpy.maximum(0, least - distances) / distances / 3)[..., None]).sum(axis=1)
    return points
