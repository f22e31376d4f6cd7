from statistics import fmean

import networkx
import pytest
from pytest import approx

from router import wire
from router.algorithms.antnet import ant, notice
from tests.support import Bed, random_graph, scenario, simulate, topology

PUBLISHED = "antnet:fast_start=false"
NO_ANTS = f"{PUBLISHED},interval_s=1e9"
both_kinds = pytest.mark.parametrize("ants", ["regular", "flying"])


def facts(bed, router, destination):
    route = bed.snapshot(explain=True).routers[router].routes[destination]
    return route.facts | {hop.via: hop.facts["P"] for hop in route.hops}


def watch(bed, router):
    """Return a list that collects each message that the router sends, with its priority."""
    control, sent = bed.routers[router].control, []
    send = control.send
    control.send = lambda port, message, priority=True: (
        sent.append((message, priority)),
        send(port, message, priority=priority),
    )
    return sent


def test_as_published_it_starts_uniform_and_sends_an_ant_every_300_ms():
    assert Bed("simplenet", NO_ANTS).shares(1, 6) == approx(dict.fromkeys("238", 1 / 3))
    bed = Bed("simplenet", PUBLISHED)
    bed.run(30)
    assert bed.algorithm("1").counters["ants_sent"] == approx(100, abs=1)


@both_kinds
def test_each_ant_takes_its_queue(ants):
    bed = Bed(topology("a-b b-c"), f"antnet:ants={ants}")
    sent = watch(bed, "b")
    bed.run(3)
    assert {(message[0], first) for message, first in sent} == {(ant.FORWARD, ants == "flying"), (ant.BACKWARD, True)}


def test_each_router_spends_the_elaboration_time_on_an_ant():
    bed = Bed(topology("a-b b-c", delay=5), f"{PUBLISHED},elaboration_s=0.003")
    bed.run(10)
    assert facts(bed, "a", "c")["best_ms"] == approx(2 * (5 + 3), abs=0.5)


def test_a_router_elaborates_one_ant_at_a_time():
    bed = Bed(topology("a-b"), f"{PUBLISHED},interval_s=0.01,elaboration_s=0.1")
    sent = watch(bed, "a")
    bed.run(20)
    assert len(sent) == approx(200, abs=1)
    assert bed.algorithm("a").counters["ants_died"] > 1500


def test_ants_follow_recent_data():
    bed = Bed(topology("a-b a-c a-d"), f"{PUBLISHED},traffic_window_s=2")
    sent, names = watch(bed, "a"), bed.routers["a"].control.routers

    def destinations(seconds):
        sent.clear()
        bed.run(seconds)
        ants = [ant.decode_forward(message, frozenset(names)) for message, _ in sent if message[0] == ant.FORWARD]
        return {names[destination] for destination, _, _, (_, path, _) in ants if len(path) == 1}

    bed.send("a", "c", 500)
    assert destinations(2) == {"c"}
    bed.run(3)
    assert destinations(10) == set("bcd")


@both_kinds
def test_a_trip_time_includes_the_queue(ants):
    bed = Bed(topology("a-b", bandwidth="1Mbit", delay=5, queue=1000), f"antnet:ants={ants},eta=1")
    assert facts(bed, "a", "b")["mean_ms"] == approx(5, abs=0.5)
    for _ in range(500):
        bed.send("a", "b", 1000)
    times_ms = []
    for _ in range(5):
        for _ in range(125):  # the link's rate, so the queue stays 4 s long
            bed.send("a", "b", 1000)
            bed.run(0.008)
        times_ms.append(facts(bed, "a", "b")["mean_ms"])
    assert times_ms[-1] == approx(4005, abs=15)
    assert (times_ms[0] > 3900) == (ants == "flying")  # a regular ant is still waiting


def test_the_destination_always_learns_and_a_sub_path_only_if_good():
    bed = Bed(topology("a-b b-c a-d d-b"), NO_ANTS)
    a, b, c, d = (bed.routers[name].id for name in "abcd")
    receive = bed.routers["a"].control.receive

    def backward(*path):
        return ant.encode_backward(0, b"".join(ant.VISIT.pack(router, 0, 1000 * (router != a)) for router in path))

    receive(0, wire.MESSAGE, backward(a, b, c))
    to_b = facts(bed, "a", "b")
    assert to_b == approx({"b": 0.95, "d": 0.05, "best_ms": 1, "mean_ms": 1})  # r is at its cap of 0.9
    receive(1, wire.MESSAGE, backward(a, d, b, c))
    assert facts(bed, "a", "b") == to_b
    assert facts(bed, "a", "c")["mean_ms"] == approx(2.005)
    assert facts(bed, "a", "c")["d"] > 0.05


def test_a_constant_reinforcement_ignores_the_trip_time():
    bed = Bed(topology("a-b b-c a-d d-c"), f"{NO_ANTS},constant_reinforcement=0.2")
    a, b, c, d = (bed.routers[name].id for name in "abcd")
    for port, via, crossing_us, share in ((0, b, 1000, 0.6), (1, d, 900_000, 0.48)):
        stack = b"".join(ant.VISIT.pack(router, 0, crossing_us * (router != a)) for router in (a, via, c))
        bed.routers["a"].control.receive(port, wire.MESSAGE, ant.encode_backward(0, stack))
        assert facts(bed, "a", "c")["b"] == approx(share)


def test_a_high_power_sends_all_data_by_the_likeliest_link():
    bed = Bed("simplenet", f"{PUBLISHED},constant_reinforcement=0.01,data_power=10000")
    bed.run(10)
    row = {via: p for via, p in facts(bed, "1", "6").items() if via in "238"}
    assert max(row.values()) < 0.5 and bed.shares(1, 6) == {max(row, key=row.get): 1}


@both_kinds
def test_only_regular_ants_need_clocks_that_agree(ants):
    bed = Bed(topology("a-b", delay=5), f"{PUBLISHED},ants={ants}")
    bed.routers["a"].control.wall_time = lambda: bed.clock.now_s + 1
    bed.run(3)
    assert (bed.algorithm("b").counters["ants_died"] > 5) == (ants == "regular")


@both_kinds
def test_the_fast_start_finds_quick_paths_on_nsfnet(ants):
    def mean_delay_s(bed):
        for source in bed.routers:
            for target in sorted(bed.routers.keys() - {source}):
                bed.send(source, target, 100, tag=bed.clock.now_s)
                bed.run(0.001)
        bed.run(1)
        assert len(bed.delivered) == 14 * 13
        return fmean(time_s - packet.tag for time_s, packet in bed.delivered)

    bed = Bed("nsfnet", f"antnet:ants={ants}")
    assert bed.clock.now_s < 8
    assert mean_delay_s(bed) < 1.1 * mean_delay_s(Bed("nsfnet", "shortest:metric=delay"))


def test_a_dead_port_gives_up_its_share_and_is_explored_when_it_returns():
    bed = Bed(topology("a-b a-c c-b", delay=5), PUBLISHED)
    bed.run(10)
    bed.link("a", "b", "down")
    assert bed.shares("a", "b") == {"c": 1}
    bed.link("a", "b", "up")
    bed.run(20)
    assert bed.shares("a", "b")["b"] > 0.9


@pytest.mark.parametrize(("notices", "share"), [("true", 1), ("false", 0)])
def test_routers_upstream_of_a_failure_take_a_slower_detour_only_if_they_are_notified(notices, share):
    bed = Bed(topology(networkx.cycle_graph(10).edges, delay=5), f"antnet:failure_notices={notices}")
    bed.link(2, 3, "down")
    bed.run(5)
    assert bed.stream("0", "3", 1e5, 1) == approx(share, abs=0.1)


def test_a_notice_concerns_only_those_who_favour_its_sender_and_is_passed_on_once():
    bed = Bed(topology("a-b b-c c-d"), PUBLISHED)
    bed.run(10)
    sent, receive = watch(bed, "b"), bed.routers["b"].control.receive
    a, d = bed.routers["a"].id, bed.routers["d"].id
    for _ in range(2):
        receive(1, wire.MESSAGE, *notice.encode([a, d, d]))
    assert sent == [(*notice.encode([d]), True)]
    assert "best_ms" in facts(bed, "b", "a") and "best_ms" not in facts(bed, "b", "d")


def test_a_long_notice_is_split_and_an_impossible_one_is_malformed():
    first, second = notice.encode(range(1000))
    assert len(first) <= wire.MAX_PAYLOAD
    assert notice.decode(first, range(1000)) + notice.decode(second, range(1000)) == list(range(1000))
    for bad in (first[:1], first[:4], second):
        with pytest.raises(wire.MalformedMessage):
            notice.decode(bad, range(999))


def test_a_router_without_ports_has_no_routes_and_ants_to_it_die_out():
    bed = Bed(topology("a-b b-c c-d d-e e-c e-f"), "antnet")
    bed.link("e", "f", "down")
    assert bed.shares("f", "a") == {}
    bed.run_until_ready()
    bed.run(30)
    counters = [bed.algorithm(name).counters for name in "abcdef"]
    assert sum(each["cycles_cut"] for each in counters) > 0
    assert sum(each["ants_sent"] - each["ants_completed"] - each["ants_died"] for each in counters) <= 5


@pytest.mark.parametrize("graph", [networkx.star_graph(40), random_graph(1)], ids=["hub", "mesh"])
def test_instant_links_and_hubs(graph):
    bed = Bed(topology(graph.edges, bandwidth="unlimited", delay=0), "antnet:fast_limit_s=2")
    for target in list(graph)[2:]:
        bed.send("1", str(target), 100)
    bed.run(1)
    assert len(bed.delivered) == len(graph) - 2


def test_simplenet_with_deep_queues_carries_more_than_one_link_can():
    net = topology("1-8 8-7 7-6 1-3 3-5 5-6 1-2 2-4 4-5", bandwidth="10Mbit", delay=1, queue=200_000)
    document = scenario(net, 10, [("1", "6", "13.65Mbit", {"size": 1500})], warmup=30)
    assert simulate(document, "shortest")["summary"]["throughput_mbps"] == approx(10, abs=0.05)
    assert simulate(document, PUBLISHED)["summary"]["throughput_mbps"] > 12.5
