"""What is taken from each format. The files in files/ are small, and have their format's quirks."""

import json
import shutil
from pathlib import Path

import networkx
import pytest

from emu import InputError, load_topology
from emu.topology import Direction, Node
from emu.topology.formats import hub, zoo
from emu.topology.model import Demand

FILES = Path(__file__).parent / "files"
NETWORKS = [path for path in sorted(FILES.iterdir()) if path.suffix != ".demands" and path.stem != "scenario"]
ONE_DEGREE_S = pytest.approx(111.195 / 200_000, rel=1e-4)


def names(topology):
    return [node.id for node in topology.nodes]


def rates(topology):
    return [link.forward.rate_bps for link in topology.links]


def delays(topology):
    return [link.forward.delay_s for link in topology.links]


def warned(topology, *parts):
    return any(all(part in warning for part in parts) for warning in topology.warnings)


def test_our_format_as_yaml():
    assert load_topology(FILES / "ours.yaml") == load_topology(FILES / "ours.json")


@pytest.mark.parametrize("name", ["zoo.graphml", "zoo.gml"])
def test_the_zoo(name):
    topology = load_topology(FILES / name)
    assert names(topology) == ["Zürich", "Lugano", "Lugano-2", "3"]
    assert topology.geographic and [node.position for node in topology.nodes] == [(8.5, 47.5), (8.5, 46.5), None, None]
    assert rates(topology) == [10e9, 155.52e6, 155.52e6] and delays(topology) == [ONE_DEGREE_S] * 3
    assert warned(topology, "to itself") and warned(topology, "in 2 parts", "--largest-component")
    assert warned(topology, "1 of 3 links have no rate", "--bandwidth") and warned(topology, "200 km", "--delay")
    assert names(load_topology(FILES / name, node_names="id", largest_component=True)) == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("OC-192c", 9953.28),
        ("STM4", 622.08),
        ("2x10 Gbps", 20_000),
        ("DS-3", 44.736),
        ("10GE", 10_000),
        ("< 2,5 Gbit/s", 2500),
    ],
)
def test_speeds_in_labels(label, mbps):
    assert zoo.rate_in(label) == pytest.approx(mbps * 1e6)


@pytest.mark.parametrize("label", ["Completion 2007-2008", "Light Green", "400 km", "Phase 1"])
def test_labels_without_a_speed(label):
    assert zoo.rate_in(label) is None


@pytest.mark.parametrize("name", ["sndlib.txt", "sndlib.xml"])
def test_sndlib(name):
    topology = load_topology(FILES / name)
    assert rates(topology) == [9920e6, 2480e6, 2480e6] and delays(topology)[0] == ONE_DEGREE_S
    assert topology.demands == (Demand("Zürich", "Lugano", 3e9), Demand("Bern", "Zürich", 1e9))
    in_kbit = load_topology(FILES / name, rate_unit="kbit")
    assert rates(in_kbit)[0] == 9920e3 and warned(topology, "--rate-unit") and not warned(in_kbit, "--rate-unit")


def test_sndlib_with_pixels_and_each_direction_apart(load):
    text = "NODES (\n a ( 10 20 )\n b ( 30 40 )\n)\nLINKS (\n x ( a b ) 5 0 0 0 ( )\n y ( b a ) 7 0 0 0 ( )\n)"
    topology = load(text)
    assert not topology.geographic and delays(topology) == [0.001] and topology.links[0].reverse.rate_bps == 7e6
    assert rates(load(text, directions="separate")) == [5e6, 7e6]


def test_brite_is_scaled_before_its_rates_are_brought_within_range():
    topology = load_topology(FILES / "waxman.brite")
    assert names(topology) == ["7", "8", "9"] and delays(topology) == [0.00125, 0.003]
    assert rates(topology) == [12.5e6, 1e3] and warned(topology, "slower than 1kbit", "--scale")
    assert rates(load_topology(FILES / "waxman.brite", scale=10)) == [125e6, 5e3]


@pytest.mark.parametrize("name", ["weights.intra", "latencies.intra"])
def test_rocketfuel_takes_both_of_its_files(name):
    first, _ = load_topology(FILES / name).links
    assert (first.source, first.forward.cost, first.reverse.cost) == ("Bern,+Switzerland1", 2.5, 3)
    assert first.forward.delay_s == 0.004


def test_repetita():
    alone, both = load_topology(FILES / "alps.graph"), load_topology(FILES / "alps.0000.demands")
    assert alone.links[0].forward == Direction(1e9, 556e-6, cost=10) and not alone.demands
    assert alone.links[0].reverse == Direction(0.5e9, 556e-6, cost=20) and alone.nodes[2].position is None
    assert both.demands == (Demand("0_Zürich", "1_Lugano", 300e6), Demand("2_Bern", "1_Lugano", 0))
    assert load_topology(FILES / "alps.graph", demands=FILES / "alps.0000.demands").demands == both.demands


def test_miniedit():
    topology = load_topology(FILES / "drawn.mn")
    assert topology.nodes[0] == Node("h1", "host", (10, -200)) and topology.routers() == ["h2", "s1", "s2"]
    assert topology.links[1].forward == Direction(2.5e6, 0.005, 20, 0.01) and rates(topology)[0] is None
    assert warned(topology, 'become routers: "h2"')


def test_p4():
    tutorial, utils = load_topology(FILES / "tutorial.json"), load_topology(FILES / "p4app.json")
    assert tutorial.routers() == ["s1", "s2"] and tutorial.links[1].forward == Direction(0.5e6, 0.003)
    assert utils.routers() == ["s1", "r1"] and rates(utils) == [4e6, 0.5e6] and utils.links[1].forward.cost == 5
    p4app = load_topology({"targets": {"multiswitch": {"links": [["h1", "s1"], ["s1", "h2", 50]]}}})
    assert p4app.routers() == ["s1"] and delays(p4app) == [0.001, 0.05]


def test_containerlab():
    topology = load_topology(FILES / "lab.clab.yml")
    assert (topology.name, topology.routers(), len(topology.links)) == ("pair", ["r1", "r2", "spare"], 2)


def test_shadow(load):
    assert load_topology(FILES.parent / "misread/shadow.gml").links[0].forward == Direction(delay_s=0.005, loss=0.2)
    text = """graph [
        node [ id 0 host_bandwidth_up "2 Mbit" host_bandwidth_down "1 Gbit" ]
        node [ id 1 host_bandwidth_up "1024 Kibit" host_bandwidth_down "5 megabits" ]
        edge [ source 0 target 0 latency "1 ms" packet_loss 0.0 ]
        edge [ source 0 target 1 latency 1 packet_loss %s ] ]"""
    topology = load(text % "1e-3")
    assert [(link.forward, link.reverse.rate_bps) for link in topology.links] == [
        (Direction(2e6, 1, loss=0.001), 2**20)
    ]
    assert warned(topology, "to itself") and warned(topology, "host_bandwidth_up", "--bandwidth")
    with pytest.raises(InputError, match="a fraction from 0 to 1"):
        load(text % 20)


def test_a_loss_that_could_be_a_fraction_is_flagged(load):
    topology = load("source,target,packet_loss\na,b,0.2")
    assert topology.links[0].forward.loss == 0.002 and warned(topology, "is read as percent")


def test_networkx_1_names_nodes_by_their_places():
    topology = load_topology(FILES / "networkx1.json")
    assert [(link.source, link.target) for link in topology.links] == [("2", "0"), ("0", "1")]
    assert topology.links[0].forward == Direction(100e6, 0.025, cost=3)
    assert delays(load_topology(FILES / "networkx1.json", delay_unit="ms"))[0] == 25e-6


@pytest.mark.parametrize("kind", [networkx.Graph, networkx.DiGraph])
@pytest.mark.parametrize("write", ["node_link", "write_gml", "write_graphml", "write_edgelist"])
def test_what_networkx_writes(tmp_path, kind, write):
    graph = kind(networkx.Graph([("b", "a", {"bw": 2, "delay": "3ms"}), ("a", "c", {"bw": 4.5, "delay": "1ms"})]))
    if write == "node_link":
        (tmp_path / "net").write_text(json.dumps(networkx.node_link_data(graph, edges="edges")))
    else:
        getattr(networkx, write)(graph, tmp_path / "net")
    topology = load_topology(tmp_path / "net")
    assert (names(topology), rates(topology), delays(topology)) == (["b", "a", "c"], [2e6, 4.5e6], [0.003, 0.001])


def test_a_drawings_layout_is_not_the_globe_and_tuples_are_names():
    graph = networkx.grid_2d_graph(1, 2)
    networkx.set_node_attributes(graph, {(0, 0): (3.5, 1), (0, 1): (7.5, 2)}, "pos")
    topology = load_topology(networkx.node_link_data(graph, edges="links"))
    assert topology.nodes[1] == Node("0-1", position=(7.5, 2)) and delays(topology) == [0.001]


def test_yed(load):
    box = '<data key="g"><y:ShapeNode><y:Geometry x="5" y="9"/><y:NodeLabel>Oslo</y:NodeLabel></y:ShapeNode></data>'
    topology = load(
        '<graphml xmlns:y="urn:y"><key id="g" for="node" yfiles.type="nodegraphics"/><graph edgedefault="directed">'
        f'<node id="frame"><graph><node id="n0">{box}</node></graph></node><node id="n1"/>'
        '<edge source="n0" target="n1"/></graph></graphml>'
    )
    assert topology.nodes == (Node("Oslo", position=(5, -9)), Node("n1")) and len(topology.links) == 1


@pytest.mark.parametrize("path", NETWORKS, ids=lambda path: path.name)
def test_formats_are_told_by_content(tmp_path, path):
    renamed, named = load_topology(shutil.copy(path, tmp_path / "data.txt")), load_topology(path)
    assert (renamed.nodes, len(renamed.links)) == (named.nodes, len(named.links))


def test_topohub():
    abilene = load_topology("topohub:sndlib/abilene")
    assert (abilene.name, len(abilene.nodes), len(abilene.links), len(abilene.demands)) == ("abilene", 12, 15, 132)
    assert abilene.geographic and "NYCMng" in names(abilene)
    plane, pixels = load_topology("TopoHub:gabriel/25/0"), load_topology("topohub:sndlib/france")
    assert not plane.geographic and len(set(delays(plane))) > 20 and set(delays(pixels)) == {0.001}
    with pytest.raises(InputError, match='Did you mean "sndlib/polska"'):
        load_topology("topohub:polska")


def test_a_spread_of_topohub_loads():
    keys = list(hub.networks())[25::100]
    assert len(keys) >= 7 and all(load_topology(f"topohub:{key}").links for key in keys)


def test_scale_overrides_and_trimming():
    scaled = load_topology(FILES / "sndlib.xml", scale="1/1000", delay="2ms")
    assert rates(scaled) == [9.92e6, 2.48e6, 2.48e6] and set(delays(scaled)) == {0.002}
    assert scaled.demands[0].rate_bps == 3e6 and not warned(scaled, "--delay")
    assert load_topology(FILES / "sndlib.xml", scale="auto", delay=2) == scaled
    both = load_topology({"file": str(FILES / "sndlib.xml"), "scale": 0.001, "bandwidth": "1M"})
    assert set(rates(both)) == {1e6} and both.demands == scaled.demands
    assert rates(load_topology(load_topology("kite"), scale=2)) == [4e6] * 5 + [None]
    assert warned(load_topology("kite", columns="a,b"), "--columns has no meaning")


def test_demands_from_another_file(tmp_path):
    (tmp_path / "d.csv").write_text("from;to;rate (kbit/s)\na;d;1,5\n")
    assert load_topology("kite", demands=tmp_path / "d.csv", scale=2).demands == (Demand("a", "d", 3000),)
    with pytest.raises(InputError, match='the topology has no node "Zürich"'):
        load_topology("kite", demands=FILES / "sndlib.xml")


@pytest.mark.parametrize(
    "option", [{"scale": 0}, {"scale": "1/0"}, {"rate_unit": "MB"}, {"encoding": "hex"}, {"scael": 1}]
)
def test_wrong_options(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))}: "):
        load_topology("kite", **option)
