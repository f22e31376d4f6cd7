"""Graphviz's DOT language."""

from pathlib import Path

import pytest

from emu import InputError, load_topology
from emu.topology import Node


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("graph { a -- b -- c; a -- b }", "a-b b-c a-b"),
        ("STRICT Graph G { a -- b; b -- a; a--1 }", "a-b a-1"),
        ("graph { a -- b [key=0]; b -- a [key=0]; a -- b [key=1] }", "a-b a-b"),
        ("digraph { a -> b; b -> a; b -> c }", "a-b b-c"),
        ("graph { { a b } -- { c { d } } }", "a-c a-d b-c b-d"),
        ("graph { subgraph s { a } subgraph s { b } c -- subgraph s {} }", "c-a c-b"),
        ("graph { a, b -- c }", "a-c b-c"),
        ('graph "x y" { "leaf 1":"swp1":n -- "sp" + "ine":swp2 }', "leaf 1-spine"),
        ('/* a -- z */ graph { // a -- y\n# 1 "x"\n "a//b" -- "node" -- 東京 }', "a//b-node node-東京"),
        ("graph { a [label=<<b>x</b> -- y>]; a -- b; b -- c [style=invis] }", "a-b"),
    ],
)
def test_statements(load, text, links):
    assert " ".join(f"{link.source}-{link.target}" for link in load(text).links) == links


def test_a_default_holds_from_its_statement_to_the_end_of_its_subgraph(load):
    text = "strict graph { a -- b; edge [cost=2]; b -- c; { edge [cost=3]; c -- d; a -- b } d -- e; c -- b [cost=5] }"
    assert [link.forward.cost for link in load(text).links] == [1, 5, 3, 2]
    assert load("graph { r; node [type=host]; r -- h }").routers() == ["r"]


def test_a_drawing():
    topology = load_topology(Path(__file__).parent / "files/drawn.dot")
    assert topology.nodes[0] == Node("Zürich", position=(1, 2)) and "ignored" not in " ".join(topology.warnings)
    assert [(link.forward.rate_bps, link.forward.delay_s) for link in topology.links] == [
        (2.5e6, 0.002),
        (100e6, 0.002),
        (100e6, 0.002),
    ]


def test_a_label_is_read_only_if_it_holds_nothing_but_settings(load):
    topology = load('graph { a -- b [label="2 Mbps\\n7ms"]; b -- c [label="was 9ms"] }')
    assert (topology.links[0].forward.rate_bps, topology.links[0].forward.delay_s) == (2e6, 0.007)
    assert topology.links[1].forward.delay_s == 0.001 and 'ignored: "edge label"' in " ".join(topology.warnings)


MANY = " ".join(f"n{number}" for number in range(800))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph {\n a -- b\n r-1 -- b }", "line 3: not valid DOT at .* goes in double quotes"),
        ("graph {\n a -> b }", 'line 2: not valid DOT: the edges of a graph are "--"'),
        ("graph { a -- b", "ends before its braces are closed"),
        ("graph " + "{" * 50_000, "nested too deeply"),
        (f"graph {{ {{ {MANY} }} -- {{ {MANY} }} }}", "too many links"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_the_deepest_nesting(load):
    assert len(load("graph " + "{" * 100 + "a -- b" + "}" * 100).links) == 1
