"""Edge lists and spreadsheets."""

import pytest

from emu import InputError, load_topology

EXPECTED = [("New York", "-rf", 1500e6, 0.0025), ("-rf", "東京", 2.5e6, 0.01)]


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "net.csv").write_text(text)
        return load_topology(tmp_path / "net.csv", **options)

    return load


def links(topology):
    return [(link.source, link.target, link.forward.rate_bps, link.forward.delay_s) for link in topology.links]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,bandwidth,delay\nNew York,-rf,1500,2.5\n-rf,東京,2.5,10",
        "Links: 2026;;;\n;;;\n FROM ; To ;BW;Latency\nNew York;-rf;1.500;2,5\n;;;\n-rf;東京;2,5;10\nTotal;;1.502,5;\n",
        'From here to there\nsource target bw delay\n"New York" -rf 1500 2.5\n-rf 東京 2.5 10',
        "sep=;\nsrc;dst;bw;delay\nNew York;'-rf;1 500;2,500\n'-rf;東京;2,5;10",
        ',Delay [us],Node A,Node B,Capacity (kbps)\n,2500,New York,-rf,"1,500,000"\n,10000,-rf,東京,2500\nBy NOC',
        "Site\tPeer\tSpeed\tDelay\nNew York\t-rf\t1.5G\t2.5 MS\n-rf\t東京\t2.5 Mbps\t0.01s",
        "source,target,bandwidth,delay\n,,Gbit/s,(s)\nNew York,-rf,1.5,0.0025\n-rf,東京,0.0025,0.01",
        "source,target,bw,delay\nNew York,-rf,1500000000,2.5\nsource,target,bw,delay\n-rf,東京,2500000,10",
        "Our backbone\nNew York,-rf,1500,2.5\n-rf,東京,2.5,10",
        '"New York" -- -rf 2.5 ms 1.5 Gbps  # the long one\n-rf -- 東京 10ms 2.5mbit',
        '"New York" -rf bw=1500 delay=2.5ms\n-rf 東京 delay=10 bw=2,5',
        '# a title\n# Columns: u v est_delay_ms mbit_s km\n"New York" -rf 2.5 1500 7\n-rf 東京 10 2.5 9',
        "|source|target|bw|delay|\n|--|--|--|--|\n| New York | -rf | 1500 | 2.5 |\n| -rf | 東京 | 2.5 | 10 |",
    ],
)
def test_the_ways_to_write_one_table(load, text):
    assert links(load(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("a b", "a-b"),
        ("a,b\nb,c", "a-b b-c"),
        ("u v\nv w", "u-v v-w"),
        ("1 2\n3 4", "1-2 3-4"),
        ("node1,node2\na,b", "a-b"),
        ("node1,node2\nnode2,node3", "node1-node2 node2-node3"),
        ("router1 router2 5\nrouter3 router4 5", "router1-router2 router3-router4"),
        ("source,target\n1,2", "1-2"),
        ("Router 1,Router 2", "Router 1-Router 2"),
        ("a b 1,5\nb c 2,5", "a-b b-c"),
        ("# FromNodeId\tToNodeId\n0\t1\n1\t0\n1\t1", "0-1"),
        ("a b\na b\nb a\nb c\nc d", "a-b a-b b-a b-c c-d"),
        ("Départ;Arrivée;Débit\nx;y;5", "x-y"),
    ],
)
def test_headers_are_told_from_links(load, text, pairs):
    assert " ".join(f"{a}-{b}" for a, b, *_ in links(load(text))) == pairs


def test_a_guess_names_the_option_that_overrides_it(load):
    guessed, told = load("a b 7\nb a 9"), load("a b 7\nb a 9", columns="source,target,delay_us", directions="separate")
    assert (guessed.links[0].forward.cost, guessed.links[0].reverse.cost) == (7, 9)
    assert [link.forward.delay_s for link in told.links] == [7e-6, 9e-6]
    assert "--columns" in guessed.warnings[0] and "--directions separate" in guessed.warnings[1]
    assert len(told.warnings) == 1


def test_slips_are_reported(load):
    warnings = "\n".join(load("source,target,bandwith\nParis,Lyon,5\nparis,Nice,5").warnings)
    assert '"bandwith"' in warnings and '"Paris" and "paris" are two nodes' in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,bw\na,b,10MB", 'line 2: "bw": "10MB" could mean bytes or bits'),
        ("source,target,Speed (MB/s)\na,b,10", "could mean bytes or bits"),
        ('source,target,bw\na,b,"1,500"', 'line 2: "1,500" could have decimals or thousands'),
        ("source;target;bw\na;b;1.500", 'line 2: "1.500" could have decimals or thousands'),
        ("source,target,delay\na,b,1,5\nb,c,2", "line 2: the row has more cells than the header"),
        ("source,target,delay\na,b,1,5", "line 2: the row has more cells than the header"),
        ("source,target,bw,Bandwidth\na,b,1,2", 'the column "Bandwidth" repeats'),
        ("source,target,bw\na,b,1\nc,,1\nd,e,1", "line 3: a link needs a source and a target"),
        ("source,target,bw\na,b,-5", "is negative"),
        ("source,target,delay\na,b,100000", "Give --delay-unit or --delay"),
        ("source,target,bw\n", "the file has no links"),
        ("This is not a topology at all.", "no format that is known here"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(load, text, message):
    with pytest.raises(InputError) as error:
        load(text)
    assert message in str(error.value)
