"""Every reader names the link settings that a file gives and the topology will not have."""

import json

import pytest

from emu import load_topology
from emu.topology.link_settings import SETTINGS

CLAB = "topology:\n  nodes:\n    a: {%s}\n    b: {}\n  links:\n  - {endpoints: [%s, 'b:eth1'], %s}\n"
GML = "graph [ %s node [ id 0 %s ] node [ id 1 ] edge [ source 0 target 1 %s ] ]"
GRAPHML = '<graphml>%s<graph><node id="a"/><node id="b"/><edge source="a" target="b" %s>%s</edge></graph></graphml>'
SNDLIB = "?SNDlib\nNODES (\na ( 0 0 )\nb ( 1 1 )\n)\nLINKS (\nL ( a b ) 10 0 %s 0 ( )\n)\n"
SNDLIB_XML = (
    '<network><nodes><node id="a"/><node id="b"/></nodes>'
    '<links><link id="L"><source>a</source><target>b</target>%s</link></links></network>'
)


def p4(*rest):
    return json.dumps({"hosts": ["h1"], "switches": ["s1"], "links": [["h1", "s1", *rest]]})


def node_link(graph, **link):
    return json.dumps({"graph": graph, "links": [{"source": "a", "target": "b", **link}]})


def miniedit(**options):
    switches = [{"number": n, "opts": {"hostname": f"s{n}"}} for n in (1, 2)]
    return json.dumps({"switches": switches, "links": [{"src": "s1", "dest": "s2", "opts": options}]})


def ignored(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return " ".join(w.partition("ignored")[2] for w in load_topology(tmp_path / name).warnings)


@pytest.mark.parametrize(
    ("name", "text", "setting"),
    [
        ("a.yml", CLAB % ("", "'a:eth1'", "mtu: 9000"), '"mtu"'),
        ("a.yml", CLAB % ("", "'a:eth1'", "vars: {speed: 1G}"), '"vars.speed"'),
        ("a.yml", CLAB % ("", "{node: a, interface: e1, mtu: 9000}", ""), '"mtu"'),
        ("a.yml", CLAB % ("exec: [ip link set eth1 mtu 9000]", "'a:eth1'", ""), "mtu 9000"),
        ("a.gml", GML % ("", "", "mtu 9000"), '"mtu"'),
        ("a.gml", GML % ("mtu 9000", "", ""), '"graph mtu"'),
        ("a.gml", GML % ("", 'host_bandwidth_up "1 Gbit"', ""), '"node host_bandwidth_up"'),
        ("a.gml", GML % ("", "", 'LinkStatus "Planned"'), '"LinkStatus"'),
        ("a.xml", GRAPHML % ('<key id="d" attr.name="mtu"/>', "", '<data key="d">9000</data>'), '"mtu"'),
        ("a.xml", GRAPHML % ("", "", '<data key="mtu">9000</data>'), '"mtu"'),
        ("a.xml", GRAPHML % ("", 'mtu="9000"', ""), '"mtu"'),
        ("a.txt", SNDLIB % 5, '"routing cost"'),
        ("a.xml", SNDLIB_XML % "<mtu>9000</mtu>", '"mtu"'),
        ("a.json", p4({"mtu": 9000}), '"mtu"'),
        ("a.json", p4({"params1": {"ip": "10.0.0.1/24", "bw": 5}}), '"params1.bw"'),
        ("a.json", p4("1ms", 5, 100), '"item 5 of a link"'),
        ("a.json", node_link({}, mtu=9000), '"mtu"'),
        ("a.json", node_link({"edge_default": {"bw": 5}}), '"edge_default bw"'),
        ("a.mn", miniedit(speedup=2), '"speedup"'),
        ("a.csv", "source,target,mtu\na,b,9000\n", '"mtu"'),
        ("a.csv", "source,target,,delay\na,b,9000,1\n", '"column 3"'),
        ("a.txt", "a b mtu=9000\n", '"mtu"'),
        ("a.txt", "a b {'max-mtu': 9000}\n", '"max-mtu"'),
        ("a.txt", SNDLIB % 0 + "DEMANDS (\nD ( a b ) 1 5 3\n)\n", '"max path length"'),
        ("a.txt", SNDLIB % 0 + "ADMISSIBLE_PATHS (\nD (\nP ( L )\n)\n)\n", '"admissible paths"'),
        ("a.gml", GML % ("", "", 'label "10 Gbps"'), '"label"'),
        ("a.dot", "graph { edge [mtu=9000]; a -- b }", '"mtu"'),
        ("a.dot", "graph { delay=5; a -- b }", '"graph delay"'),
        ("a.mn", json.dumps({"hosts": [{"opts": {"hostname": "h1", "cpu": 0.5}}]}), '"node cpu"'),
    ],
)
def test_a_setting_that_is_not_emulated_is_named(name, text, setting, tmp_path):
    assert setting in ignored(tmp_path, name, text)


@pytest.mark.parametrize(
    "text", ["a b jitter=1ms\nb c jitter=1ms", "graph { a -- b -- c [jitter=1] }", GML % ("", "", 'jitter "1 ms"')]
)
def test_a_name_is_ignored_only_while_it_is_no_setting(text, tmp_path):
    assert ignored(tmp_path, "net", text).count('"jitter"') == ("jitter" not in SETTINGS)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yml", CLAB % ("exec: [ip address add 10.0.0.1/24 dev eth1]", "'a:eth1'", "type: veth")),
        ("a.gml", GML % ('Creator "me" Generated 1', 'Country "CH"', "bw 5")),
        ("a.txt", SNDLIB % 0),
        ("a.json", p4({"params1": {"ip": "10.0.0.1/24"}, "bw": 5})),
        ("a.csv", ",source,target\n0,a,b\n"),
    ],
)
def test_what_is_no_link_setting_passes_in_silence(name, text, tmp_path):
    assert not ignored(tmp_path, name, text).strip()
