"""Files of plain rows are read only on evidence, and as the network that they hold."""

import sysconfig
from pathlib import Path

import pytest

from emu import InputError, load_topology
from emu.topology.model import Demand

MISREAD = Path(__file__).parent / "misread"


def pairs(topology):
    return " ".join(f"{link.source}-{link.target}" for link in topology.links)


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("src-dst.txt", 4, "src-r1 r1-dst src-dst src-r2 r2-dst"),
        ("adjlist.txt", 4, "a-b a-c b-d c-d"),
        ("matrix.csv", 3, "0-1 0-2 1-2"),
        ("matrix-header.csv", 3, "A-B A-C B-C"),
        ("matrix-corner.csv", 3, "A-B A-C B-C"),
        ("inet.txt", 3, "0-1 1-2"),
        ("counts.txt", 3, "0-1 1-2"),
        ("triangle.dot", 3, "a-b b-c c-a"),
        ("attrs.dot", 3, "a-b b-c"),
        ("empty-quotes.txt", 2, "a-b"),
        ("shadow.gml", 2, "0-1"),
    ],
)
def test_files_that_look_like_another_network(name, nodes, links):
    topology = load_topology(MISREAD / name)
    assert (len(topology.nodes), pairs(topology)) == (nodes, links)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("4 3\n0 1\n1 2\n2 3", "0-1 1-2 2-3"),
        ("3 2\nParis Lyon\nLyon Nice", "Paris-Lyon Lyon-Nice"),
        ("2 3\na b 5\nb c 5", "a-b b-c"),
        ("3\n1 2\n2 3", "1-2 2-3"),
        ("3 4\n1 2\n2 3", "3-4 1-2 2-3"),
        ("%%MatrixMarket matrix coordinate pattern general\n%--\n3 3 3\n1 2\n2 1\n3 2", "1-2 3-2"),
        ("% sym positive\n% 2 3 3\n1 2 5 1217567877\n2 3 1 1217567878", "1-2 2-3"),
        ("# from BGP\n1|20|-1|bgp\n1|300|0|bgp,mlp\n20|300|-1|bgp\n", "1-20 1-300 20-300"),
        ("% METIS\n4 2 1\n2 7 4 9\n1 7\n\n1 9\n", "1-2 1-4"),
        ("0 1 2\n1 2\n2", "0-1 0-2 1-2"),
        ("s1,s2,h1,h2\ns2,h3", "s1-s2 s1-h1 s1-h2 s2-h3"),
        ("x r1 r2 b\nr1 b", "x-r1 x-r2 x-b r1-b"),
        ("a: b, c\nb: a\nc: [a]", "a-b a-c"),
        ('{"1": [2, 3], "2": [3], "3": []}', "1-2 1-3 2-3"),
        ("1 2 3\n2 3 4\n3 4 1\n4 1 2", "1-2 2-3 3-4 4-1"),
        ("0 1 10 5\n1 2 10 5\n2 3 10 5\n3 0 10 5", "0-1 1-2 2-3 3-0"),
        ("0 1\n2 0", "0-1 2-0"),
        ("Costs\n  A B C\nA 0 4 inf\nB 4 0 2\nC inf 2 0", "A-B B-C"),
        (",A,B,C,Total\nC,,2,,2\nA,,4,,4\nB,4,,2,6\nTotal,4,6,2,12", "C-B A-B"),
        ("A,B,C\n0,5,0\n6,0,9\n0,8,0", "A-B B-C"),
        ("u,v,w\n0,1,5\n1,2,5\n2,0,5", "0-1 1-2 2-0"),
        ("Delay (ms)\tx\ty\tz\nx\t0\t1\t\ny\t1\t0\t2\nz\t\t2\t0", "x-y y-z"),
        ('"","x","y","z"\n"x",0,1,0\n"y",1,0,1\n"z",0,1,0', "x-y y-z"),
        ("node1,node2,port1,port2\n1,2,1,1\n2,3,2,1\n3,1,2,2", "1-2 2-3 3-1"),
        ("x,y,z\n0,5,0\n6,0,9\n0,8,0", "x-y y-z"),
        ("id,node1,node2\nL1,1,2\nL2,2,3", "1-2 2-3"),
        ("u v\nr1 r2", "r1-r2"),
        ("0 4 999\n4 0 2\n999 2 0", "0-1 1-2"),
        ("| | x | y |\n|-|-|-|\n| x | - | 1 |\n| y | 1 | - |", "x-y"),
        ("from here\n1 2\n2 3", "1-2 2-3"),
        ("hub alice\nhub bob", "hub-alice hub-bob"),
        ("Paris Lyon\nParis Nice", "Paris-Lyon Paris-Nice"),
        ("alice bob 10Mbit\ncarol dave 5Mbit", "alice-bob carol-dave"),
        ("from to\n---- --\nx y", "x-y"),
    ],
)
def test_each_layout_is_told_from_the_others(load, text, links):
    assert pairs(load(text)) == links


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("3 2\n2 1\n1 0", {"edge-list": "3-2 2-1 1-0", "counted": "2-1 1-0"}),
        ("4 9\n1 2\n2 3\n3 4", {"edge-list": "4-9 1-2 2-3 3-4", "counted": "1-2 2-3 3-4"}),
        ("1 2 3\n2 4\n3 4", {"edge-list": "1-2 2-4 3-4", "adjacency-list": "1-2 1-3 2-4 3-4"}),
        ("0 1 5\n2 0 3\n1 2 0", {"edge-list": "0-1 2-0 1-2", "matrix": "0-1 0-2 1-2"}),
        ("src dst\nsrc r1\nr1 dst", {"table": "src-r1 r1-dst", "edge-list": "src-dst src-r1 r1-dst"}),
        ("4 4\n2 4\n1 3\n2 4\n1 3", {"counted": "2-4 1-3 2-4 1-3", "metis": "1-2 1-4 2-3 3-4"}),
    ],
)
def test_an_ambiguous_file_names_the_options_that_settle_it(load, text, readings):
    with pytest.raises(InputError, match="this could be") as error:
        load(text)
    for layout, links in readings.items():
        assert f"--read-as {layout}" in str(error.value) and pairs(load(text, read_as=layout)) == links


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PermitRootLogin no\nUsePAM yes\nX11Forwarding yes", "do not join up"),
        ("blacklist floppy\nblacklist pcspkr", "nothing shows that its words are the names of nodes"),
        ("MTU 1500\nRETRIES 3", "pair words with numbers"),
        ("0 0\n10000 15\n20000 20", "do not join up"),
        ("57.65 47.6\n57.55 47.25", "does not look like the name of a node"),
        ("name,city,age\nAda,London,36\nAlan,Leeds,41", "do not join up"),
        ("r1 r2 eth0\nr2 r3 eth1\nr3 r1 eth2", '"eth0" is no number'),
        ("1 2 3 4 5 6 7\n2 3 4 5 6 7 8", "rows of up to 7 numbers"),
        ("A,B,C,D\n0,1,1,0\n1,0,0,1\n1,0,0,1", "has 3 rows and 4 columns"),
        ("A,B,C\n0,#REF!,7\n5,0,9\n7,9,0", "names the columns of a matrix"),
        (",A,B,C\nA,0,5,7\nB,5,0,nine\nC,7,9,0", "names the columns of a matrix"),
        ("1,0,1\n1,1,0", "a matrix that is not square"),
        (",A,B,C\nA,0,1,1\nb,1,0,1\nC,1,1,0", 'different names: "B", "b"'),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 3 5", "has 2 rows and 3 columns"),
        ("a b\nb c\nsource target\nc d", "line 2: this looks like a link, but the header is below it"),
        ("One\nTwo\nThree\nFour\nFive\nSix\nr1 r2", "most of its lines are no part of a network"),
    ],
)
def test_rows_that_are_no_network_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_source_code_and_prose_are_refused(tmp_path):
    """Whole files and their first lines, of this project and of Python's own library."""
    root, library = Path(__file__).parents[3], Path(sysconfig.get_path("stdlib"))
    files = [*root.glob("docs/*.md"), *root.glob("router/*/*.py"), *root.glob("emu/views/web/**/*.[jc]s*")]
    files += [root / "run", root / "Vagrantfile", root / "pyproject.toml", *sorted(library.glob("*.py"))[::10]]
    assert len(files) > 50
    for path in files:
        lines = path.read_text().splitlines(keepends=True)
        for part in (lines[:60], lines[-12:]):
            (tmp_path / "net").write_text("".join(part))
            with pytest.raises(InputError):
                print(path, load_topology(tmp_path / "net"))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Our links\nsource,target\na,b\nBy NOC", '"Our links" (line 1), "By NOC" (line 4)'),
        ("Costs\n0 1 1\n1 0 1\n1 1 0", '"Costs" (line 1)'),
        ("2 1 1\n0\n0 1 1Gbps 1ms 0\n0 2 1Gbps 1ms 0", '"0 2 1Gbps 1ms 0" (line 4)'),
        ("?SNDlib\nNODES (\na\nb\n)\nc\n", '"c" (line 6)'),
        ("Made by me\nNodes: ( 1 )\n0 1 1\nEdges: ( 0 )\n", '"Made by me" (line 1)'),
    ],
)
def test_rows_that_are_not_used_are_reported(load, text, rows):
    assert any(warning.endswith(f"left out: {rows}") for warning in load(text).warnings)


def test_counts_keep_nodes_without_links_and_show_a_file_that_is_cut_short(load):
    assert load("4 2\n0 1 5\n1 2 5").routers() == ["0", "1", "2", "3"]
    assert "announces 2 links, and has 1" in load("3 2\n0 10 20\n1 30 40\n2 50 60\n0 1 28").warnings[0]


def test_hpcc_has_hosts_and_its_error_rate_is_a_fraction(load):
    topology = load("3 1 2\n2\n0 2 100Gbps 1000ns 0.001\n1 2 25Gbps 0.001ms 0")
    first = topology.links[0].forward
    assert topology.routers() == ["2"] and (first.rate_bps, first.delay_s, first.loss) == (100e9, 1e-6, 0.001)


def test_what_the_numbers_of_a_matrix_are(load):
    rows = "A,B,C\nA,0,5,0\nB,6,0,9\nC,0,9,0"
    guessed, told = load(f",{rows}"), load(f",{rows}", columns="source,target,delay_us")
    assert (guessed.links[0].forward.cost, guessed.links[0].reverse.cost) == (5, 6)
    assert "--columns" in guessed.warnings[0] and told.links[1].forward.delay_s == 9e-6
    assert load(f"Capacity (Gbit/s),{rows}").links[0].reverse.rate_bps == 6e9


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (",1,2,0\n0,5,0,0\n1,0,0,0\n2,0,0,7", "is read as Mbit/s"),
        ("0 5 0\n0 0 0\n7 0 0", "is read as Mbit/s"),
        ("kbit/s,0,1,2\n0,9,5000,0\n1,0,0,0\n2,7000,0,0", "from a node to itself are left out: 1"),
        ("0 5e6 0 0 0 0 7e6 0 0" + "\n0 1 0 0 0 0 1 0 0" * 9, '"0 1 0 0 0 0 1 0 0" (line 2)'),
        ("source,target,rate,delay\n0,1,5,1\n2,0,7,1", 'ignored: "delay"'),
    ],
)
def test_traffic_matrices(load, tmp_path, text, warning):
    (tmp_path / "traffic").write_text(text)
    topology = load("2 1\n1 0\n0 2", read_as="edge-list", demands=tmp_path / "traffic")
    assert topology.demands == (Demand("0", "1", 5e6), Demand("2", "0", 7e6))
    assert warning in " ".join(topology.warnings)


def test_a_traffic_matrix_without_names_must_fit_the_network(load, tmp_path):
    (tmp_path / "traffic").write_text("0 5\n0 0")
    topology = load("y x", demands=tmp_path / "traffic")
    assert topology.demands == (Demand("y", "x", 5e6),) and 'are read as "y", "x"' in " ".join(topology.warnings)
    with pytest.raises(InputError, match="has 2 rows and no names, and the network has 3 nodes"):
        load("x y\ny z", demands=tmp_path / "traffic")
