"""A random graph, written in each format, is read back the same."""

import io
import json

import networkx
import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emu import InputError, load_topology


@st.composite
def graphs(draw):
    """A connected graph on the nodes from 0, with a whole number from 2 to 99 on each link."""
    graph = networkx.empty_graph(size := draw(st.integers(3, 9)))
    order, nodes = draw(st.permutations(range(size))), st.integers(0, size - 1)
    tree = [(order[n], order[draw(st.integers(0, n - 1))]) for n in range(1, size)]
    for a, b in tree + draw(st.lists(st.tuples(nodes, nodes), max_size=12)):
        if a != b:
            graph.add_edge(a, b, cost=draw(st.integers(2, 99)))
    return graph


def by(write):
    def text(graph):
        write(graph, buffer := io.BytesIO())
        return buffer.getvalue().decode()

    return text


def links(graph, template, first=0):
    return "".join(template.format(a + first, b + first, cost) + "\n" for a, b, cost in graph.edges(data="cost"))


def nodes(graph, template):
    return "".join(template.format(node, 100 + 7 * node) + "\n" for node in graph)


def counts(graph):
    return f"{len(graph)} {graph.number_of_edges()}"


def matrix(graph, above=None, beside=False):
    rows = networkx.to_numpy_array(graph, weight="cost", dtype=int)
    lines = (f"r{node}," * beside + ",".join(map(str, row)) for node, row in enumerate(rows))
    return ("" if above is None else above + ",".join(f"r{node}" for node in graph) + "\n") + "\n".join(lines)


def metis(graph):
    rows = (" ".join(f"{other + 1} {link['cost']}" for other, link in graph[node].items()) for node in graph)
    return f"{counts(graph)} 1\n" + "\n".join(rows)


def neighbours(graph, template):
    return "\n".join(template.format(node, " ".join(f"r{other}" for other in graph[node])) for node in graph)


WRITERS = {
    "node-link": lambda g: json.dumps(networkx.node_link_data(g, edges="edges")),
    "gml": by(networkx.write_gml),
    "graphml": by(networkx.write_graphml),
    "dot": lambda g: "graph {\n" + links(g, "r{} -- r{} [cost={}]") + "}",
    "dot, directed": lambda g: "digraph {\n" + links(g.to_directed(), "{} -> {} [weight={}];") + "}",
    "csv": lambda g: "source,target,cost\n" + links(g, "{},{},{}"),
    "edgelist": by(networkx.write_edgelist),
    "weighted edges": lambda g: links(g, "r{} r{} {}"),
    "counted": lambda g: f"{counts(g)}\n" + links(g, "{} {} {}"),
    "inet": lambda g: f"{counts(g)}\n" + nodes(g, "{0} {1} {1}") + links(g, "{} {} {}"),
    "matrix market, from 1": lambda g: (
        f"%%MatrixMarket matrix coordinate integer symmetric\n{len(g)} {counts(g)}\n" + links(g, "{} {} {}", 1)
    ),
    "metis, from 1": metis,
    "multiline adjlist": by(networkx.write_multiline_adjlist),
    "matrix": matrix,
    "matrix with a header": lambda g: matrix(g, ""),
    "matrix with both names": lambda g: matrix(g, ",", beside=True),
    "matrix with names beside": lambda g: matrix(g, beside=True),
    "savetxt": by(lambda g, file: numpy.savetxt(file, networkx.to_numpy_array(g, weight="cost"))),
    "repetita": lambda g: (
        f"NODES {len(g)}\n{nodes(g, 'r{} 0 0')}EDGES {g.number_of_edges()}\n{links(g, 'e {} {} {} 1000 1000')}"
    ),
}
WITHOUT_COSTS = {
    "adjlist": by(networkx.write_adjlist),
    "neighbours": lambda g: neighbours(g, "r{} {}"),
    "neighbours after a colon": lambda g: neighbours(g, "r{}: {}"),
    "sndlib": lambda g: f"NODES (\n{nodes(g, 'r{}')})\nLINKS (\n{links(g, 'L ( r{} r{} ) 5 0 0 0 ( )')})",
    "brite": lambda g: (
        f"Nodes: ( {len(g)} )\n{nodes(g, '{0} {1} {1}')}Edges: ( {g.number_of_edges()} )\n{links(g, '0 {} {} 1 1 1')}"
    ),
    "shadow": lambda g: (
        (
            f"graph [\n{nodes(g, 'node [ id {} ]')}"
            + links(g, 'edge [ source {} target {} latency "1 ms" packet_loss 0 ]')
        )
        + "]"
    ),
    "containerlab": lambda g: (
        f"topology:\n nodes:\n{nodes(g, '  r{}:')} links:\n{links(g, ' - endpoints: [r{}:e, r{}:e]')}"
    ),
    "p4": lambda g: json.dumps({"switches": [f"r{n}" for n in g], "links": [[f"r{a}", f"r{b}"] for a, b in g.edges]}),
    "miniedit": lambda g: json.dumps(
        {
            "switches": [{"opts": {"hostname": f"r{node}"}} for node in g],
            "links": [{"src": f"r{a}", "dest": f"r{b}"} for a, b in g.edges],
        }
    ),
}
BARE_NUMBERS = {
    "edge-list": lambda g: links(g, "{} {}"),
    "counted": lambda g: f"{counts(g)}\n" + links(g, "{} {}"),
    "adjacency-list": lambda g: "\n".join(networkx.generate_adjlist(g)),
}


def assert_same(topology, graph, first=0, costs=True):
    number = {node.id: int(node.id.removeprefix("r")) - first for node in topology.nodes}
    found = [(*sorted((number[link.source], number[link.target])), link.reverse.cost) for link in topology.links]
    assert sorted(number.values()) == list(graph)
    assert sorted(found) == sorted((a, b, cost if costs else 1) for a, b, cost in graph.edges(data="cost"))


@pytest.mark.parametrize("name", WRITERS | WITHOUT_COSTS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(graph=graphs())
def test_a_graph_is_read_back(tmp_path_factory, name, graph):
    (path := tmp_path_factory.getbasetemp() / "graph").write_text((WRITERS | WITHOUT_COSTS)[name](graph))
    assert_same(load_topology(path), graph, first=name.endswith("from 1"), costs=name in WRITERS)


@pytest.mark.parametrize("layout", BARE_NUMBERS)
@settings(max_examples=60, deadline=None, derandomize=True)
@given(graph=graphs())
def test_bare_numbers_are_read_back_or_said_to_be_ambiguous(tmp_path_factory, layout, graph):
    (path := tmp_path_factory.getbasetemp() / "graph").write_text(BARE_NUMBERS[layout](graph))
    try:
        topology = load_topology(path)
    except InputError as error:
        assert "this could be" in str(error) and f"--read-as {layout}" in str(error)
        topology = load_topology(path, read_as=layout)
    assert_same(topology, graph, costs=False)
