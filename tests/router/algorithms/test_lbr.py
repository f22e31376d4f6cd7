from fractions import Fraction

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from router.algorithms import lbr
from tests.support import Bed, topology


def test_radii_on_a_ring_of_six():
    """From any router the distances are 0, 1, 1, 2, 2 and 3."""
    hops = dict(enumerate([0, 1, 2, 3, 2, 1]))
    assert lbr.br1_radius(hops.values()) == Fraction(3, 2)
    assert [lbr.br2_radius(distance, 3) for distance in (1, 2, 3)] == [Fraction(2, 3), Fraction(4, 3), 2]
    assert lbr.candidates(hops, Fraction(2, 3)) == (0,)
    assert lbr.candidates(hops, Fraction(2)) == (0, 1, 2, 4, 5)


@given(st.integers(1, 300), st.integers(0, 300))
def test_br2_admits_what_is_nearer_than_the_destination(hops, more):
    assert int(lbr.br2_radius(hops, hops + more)) == hops - 1


def assert_waypoints_are_those_within_k(bed, graph, variant):
    for source, hops in networkx.all_pairs_shortest_path_length(graph):
        control, m = bed.routers[str(source)].control, max(hops.values())
        installed = {int(control.routers[to]): labels.shares for to, labels in control.labels.items()}
        assert installed.keys() == hops.keys() - {source}
        for to, shares in installed.items():
            k = {"br2": hops[to] * (m - 1) / m, "br1": sum(hops.values()) / len(hops), "full": len(graph)}[variant]
            within = [router for router in hops if hops[router] <= k]
            named = {int(control.routers[router]): share for router, share in shares.items()}
            assert named == approx(dict.fromkeys(within, 1 / len(within)))


@pytest.mark.parametrize("variant", ["br2", "br1", "full"])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_waypoints_are_uniform_within_k_before_and_after_failures(variant, data):
    size = data.draw(st.integers(2, 12))
    graph = networkx.Graph((node, data.draw(st.integers(0, node - 1))) for node in range(1, size))
    pairs = st.lists(st.integers(0, size - 1), min_size=2, max_size=2, unique=True)
    graph.add_edges_from(data.draw(st.lists(pairs, max_size=8)))
    bed = Bed(topology([(a, b, {"cost": 1 + a * b}) for a, b in graph.edges]), f"lbr:variant={variant}")
    assert_waypoints_are_those_within_k(bed, graph, variant)
    for a, b in data.draw(st.lists(st.sampled_from(list(graph.edges)), min_size=1, max_size=3, unique=True)):
        bed.link(a, b, "down")
        graph.remove_edge(a, b)
    bed.run_until_ready()
    assert_waypoints_are_those_within_k(bed, graph, variant)


@pytest.mark.parametrize(
    ("variant", "shares"), [("br2", {2: 2 / 3, 4: 1 / 3}), ("br1", {2: 2 / 3, 4: 1 / 3}), ("full", {2: 0.8, 4: 0.2})]
)
def test_packets_take_the_detours(variant, shares):
    """Only the waypoint x adds hops. A packet for the waypoint e meets its destination on the way, and stays."""
    bed = Bed(topology("x-s s-b b-d d-e"), f"lbr:variant={variant}")
    assert bed.stream("s", "d", 4e5, 4, size=100) == 1
    lengths = [packet.hops for _, packet in bed.delivered]
    assert {hops: lengths.count(hops) / len(lengths) for hops in set(lengths)} == approx(shares, abs=0.04)


def test_it_carries_more_than_one_path_can():
    ring = topology(networkx.cycle_graph(6).edges, bandwidth="1Mbit", queue=10)
    assert Bed(ring, "distance-vector").stream("0", "3", 1.4e6, 2) < 0.75
    assert Bed(ring, "lbr").stream("0", "3", 1.4e6, 2) > 0.97
