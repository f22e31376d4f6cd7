import contextlib
import json

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emu import InputError, load_topology
from emu.topology import Direction, native
from emu.topology.link_settings import SETTINGS
from emu.topology.plan import hostnames

LINK = {"source": "a", "target": "b"}


def test_only_links_are_required():
    topology = load_topology({"links": [LINK]})
    assert topology.routers() == ["a", "b"]
    assert topology.links[0].forward == topology.links[0].reverse == Direction(10e6, 0.001, 100, 0, 1)


def test_a_link_overrides_the_defaults_and_reverse_overrides_the_link():
    link = LINK | {"delay": 7, "loss": 2, "reverse": {"bandwidth": "64kbit", "cost": 3}}
    (read,) = load_topology({"defaults": {"bandwidth": 2, "queue": 9}, "links": [link]}).links
    assert (read.forward, read.reverse) == (Direction(2e6, 0.007, 9, 0.02, 1), Direction(64e3, 0.007, 9, 0.02, 3))


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [("kite", 5, 6), ("simplenet", 8, 9), ("nsfnet", 14, 21), ("nttnet", 55, 71), ("figure1", 5, 6)],
)
def test_shipped_topologies_load_and_can_be_written_back(name, nodes, links):
    topology = load_topology(name)
    assert (topology.name, len(topology.nodes), len(topology.links), topology.warnings) == (name, nodes, links, ())
    assert load_topology(native.write(topology)) == topology


@pytest.mark.parametrize("edges", ["links", "edges"])
def test_networkx_files_load_with_a_warning_for_unknown_keys(edges):
    graph = networkx.MultiGraph([(0, 1, {"weight": 2}), (0, 1, {"delay": 3})])
    topology = load_topology(networkx.node_link_data(graph, edges=edges))
    assert [link.forward.delay_s for link in topology.links] == [0.001, 0.003]
    assert '"weight"' in topology.warnings[0]


def test_opposite_arcs_of_a_directed_graph_are_one_link():
    graph = networkx.DiGraph([("a", "b", {"delay": 2}), ("b", "a", {"delay": 3})])
    (link,) = load_topology(networkx.node_link_data(graph, edges="links")).links
    assert (link.forward.delay_s, link.reverse.delay_s) == (0.002, 0.003)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"nodes": ["a", "bb"], "links": [LINK]}, 'links[0].target: no node "b". Did you mean "bb"?'),
        ({"links": [LINK | {"dealy": 1}]}, 'links[0].dealy: unknown key "dealy". Did you mean "delay"?'),
        ({"links": [LINK | {"reverse": {"bandwidth": -1}}]}, "links[0].reverse.bandwidth: -1 is negative"),
        ({"links": [LINK], "algorithm": "ospf"}, 'algorithm: no algorithm "ospf"'),
        ({"links": [LINK], "format": 2, "new": 1}, "format: this release reads formats up to 1"),
        ({"links": [{"source": "a"}]}, 'links[0]: the key "target" is missing'),
        ({"links": [LINK | {"target": "a"}]}, 'links[0]: the link joins "a" to itself'),
        ({"nodes": ["a", "b", "a"], "links": []}, 'nodes[2]: the node "a" is already nodes[0]'),
        ({"nodes": ["a", {"id": "b", "role": "host"}], "links": []}, 'nodes[1]: the host "b" has 0 links'),
        (
            {"nodes": [{"id": n, "role": "host"} for n in "ab"], "links": [LINK]},
            'nodes[0]: "a" is linked to the host "b", not a router. Make one of them a router',
        ),
        ({"links": []}, "the topology has no links"),
        ([], "expected an object"),
        ('{"links": [\n{"source" "a"}]}', "line 2, column 11: not valid JSON"),
        ('{"links": [], "links": []}', 'the key "links" is given twice'),
        ("", "the file is empty"),
        ("[" * 100_000, "lists or objects are nested too deeply"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_error_names_the_file_the_place_and_the_cause(tmp_path, document, message):
    path = tmp_path / "net.json"
    path.write_text(document if isinstance(document, str) else json.dumps(document))
    with pytest.raises(InputError) as error:
        load_topology(path)
    assert str(error.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_that_editors_save(tmp_path, encoding):
    (tmp_path / "n.json").write_text('{"links": [\r\n{"source": "Zürich", "target": "東京"}]}', encoding=encoding)
    assert load_topology(tmp_path / "n.json").routers() == ["Zürich", "東京"]


words = st.sampled_from([*SETTINGS, "source", "target", "links", "nodes", "id", "role", "host", "graph", "a"])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | words
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3))


@given(st.dictionaries(words, values, max_size=2), st.dictionaries(words, values, max_size=2))
def test_any_document_loads_or_raises_the_input_error(top, link):
    with contextlib.suppress(InputError):
        assert load_topology({"links": [LINK | link]} | top).nodes


def test_host_names_are_ids_where_they_can_be_and_always_distinct():
    ids = ["a", "A", "6", "New York", "New-York", "Zürich", "東京", "-rf", "localhost", "n6"]
    expected = ["a", "A-2", "n6-3", "New-York-4", "New-York", "Zurich", "node7", "rf", "localhost-9", "n6"]
    assert [hostnames(ids)[name] for name in ids] == expected
