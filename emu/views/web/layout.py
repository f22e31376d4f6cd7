"""Where the nodes stand on the map: by the file's coordinates, or else so that hops look equally long."""

import math
from typing import Final

import networkx
import numpy
from numpy.typing import NDArray

from emu.topology.model import Topology

MAX_EXACT: Final = 300
"""Nodes. Beyond it, Kamada and Kawai's method takes too long."""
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
    graph = networkx.Graph()
    graph.add_nodes_from(node.id for node in topology.nodes)
    graph.add_edges_from((link.source, link.target) for link in topology.links)
    given = has_coordinates(topology)
    points = _from_file(topology, graph) if given else _lengthwise(_automatic(graph))
    points = (points - points.min(axis=0)) / (numpy.ptp(points, axis=0).max() or 1)
    points = _spread(points, ELBOW_ROOM if given else FREE_ELBOW_ROOM)
    return {name: (round(float(x), 4), round(float(y), 4)) for name, (x, y) in zip(graph, points, strict=True)}


def _from_file(topology: Topology, graph: networkx.Graph) -> Points:
    given = {node.id: node.position for node in topology.nodes if node.position}
    points = numpy.array(list(given.values()), dtype=float)
    places = dict(zip(given, (_projected(points) if topology.geographic else points) * (1, -1), strict=True))
    known = numpy.array(list(places.values()))
    for layer in list(networkx.bfs_layers(graph, list(given)))[1:]:
        places |= {name: numpy.mean([places[n] for n in graph[name] if n in places], axis=0) for name in layer}
    return numpy.array([places.get(name, known.min(axis=0)) for name in graph])


def _projected(degrees: Points) -> Points:
    """The globe is cut where it has no nodes, so that a network across the Pacific stays in one piece."""
    longitudes = numpy.sort(degrees[:, 0])
    west = longitudes[numpy.argmax(numpy.diff(longitudes, prepend=longitudes[-1] - 360))]
    narrowing = math.cos(math.radians(degrees[:, 1].mean()))
    return numpy.column_stack([(degrees[:, 0] - west) % 360 * narrowing, degrees[:, 1]])


def _automatic(graph: networkx.Graph) -> Points:
    if not 2 < len(graph) <= MAX_EXACT:
        return numpy.array(list(networkx.spring_layout(graph, seed=1).values()), dtype=float)
    hops = dict(networkx.all_pairs_shortest_path_length(graph))
    apart = 1 + max(max(row.values()) for row in hops.values())
    distances = {a: {b: hops[a].get(b, apart) for b in graph} for a in graph}
    shake = numpy.random.default_rng(1)  # nodes with the same neighbours would start, and stay, on one spot
    start = {name: place + shake.normal(0, 0.01, 2) for name, place in networkx.spectral_layout(graph).items()}
    start = networkx.spring_layout(graph, pos=start, iterations=20, seed=1)
    return numpy.array(list(networkx.kamada_kawai_layout(graph, distances, start).values()))


def _lengthwise(points: Points) -> Points:
    """Turned so that the long side lies along the screen, with the first node towards the top left."""
    centred = points - points.mean(axis=0)
    turned: Points = centred @ numpy.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned * numpy.where(turned[0] > 0, -1, 1)


def _spread(points: Points, elbow_room: float) -> Points:
    """Pushes apart the nodes that would hide each other, such as several in one city."""
    least = elbow_room * math.sqrt(max(0.25, numpy.ptp(points, axis=0).prod()) / len(points))
    points = points + numpy.random.default_rng(1).normal(0, 1e-5, points.shape)
    for _ in range(60 if len(points) <= MAX_EXACT else 5):
        offsets = points[:, None] - points[None]
        distances = numpy.linalg.norm(offsets, axis=2) + numpy.eye(len(points))
        points += (offsets * (numpy.maximum(0, least - distances) / distances / 3)[..., None]).sum(axis=1)
    return points
