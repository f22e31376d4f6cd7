"""Jitter, bursts of loss, traces and opaque queues in virtual time."""

import itertools
import math
from statistics import fmean, stdev

import pytest
from pytest import approx

from router.algorithms import registry
from tests.support import Bed, scenario, simulate, topology


def pair(host=None, **settings):
    nodes = [{"id": name, "role": "host" if name == host else "router"} for name in "ab"]
    return topology("a-b", **settings) | {"nodes": nodes}


def send(bed, count, gap_s):
    """The number and the delay of each packet that arrives, in the order of arrival."""
    for number in range(count):
        bed.send("a", "b", 100, tag=(number, bed.clock.now_s))
        bed.run(gap_s)
    bed.run(1)
    return [(packet.tag[0], time_s - packet.tag[1]) for time_s, packet in bed.delivered]


@pytest.mark.parametrize("host", [None, "a", "b"])
def test_jitter_is_even_around_the_delay(host):
    bed = Bed(pair(host, bandwidth="unlimited", delay=20, jitter=8), "shortest")
    delays_ms = [1000 * delay_s for _, delay_s in send(bed, 2000, 0.02)]
    assert (fmean(delays_ms), stdev(delays_ms)) == approx((20, 8 / math.sqrt(3)), abs=0.25)
    assert (min(delays_ms), max(delays_ms)) == approx((12, 28), abs=0.1)


def test_jitter_keeps_packets_in_order():
    numbers = [number for number, _ in send(Bed(pair(delay=20, jitter=20), "shortest"), 500, 0.001)]
    assert numbers == list(range(500))


@pytest.mark.parametrize(("loss", "burst", "mean_run"), [(10, 4, 4), (20, 1, 1), (20, 0, 1.25)])
def test_losses_have_their_share_and_their_mean_run(loss, burst, mean_run):
    numbers = [number for number, _ in send(Bed(pair(loss=loss, loss_burst=burst), "shortest"), 40_000, 0.0005)]
    runs = [later - earlier - 1 for earlier, later in itertools.pairwise(numbers) if later > earlier + 1]
    assert (sum(runs) / 400, fmean(runs)) == approx((loss, mean_run), rel=0.07)


def test_long_bursts_do_not_take_an_idle_link_down():
    bed = Bed(pair(loss=5, loss_burst=50), "shortest")
    session = bed.routers["a"].control.neighbours[0].outgoing
    bed.run(3000)
    assert bed.routers["a"].control.neighbours[0].outgoing == session


@pytest.mark.parametrize(("host", "opaque"), list(itertools.product([None, "a", "b"], [False, True])))
def test_a_full_link_carries_what_its_trace_allows_and_holds_its_queue_in_an_outage(host, opaque):
    network = pair(host, trace="synthetic-steps", opaque=opaque, queue=20)
    result = simulate(scenario(network, 20, [("a", "b", 10, {"size": 1500})], interval=0.5, warmup=3))
    allowed = [8] * 8 + [4] * 8 + [0] * 2 + [2] * 6 + [8] * 6 + [8] * 8 + [4] * 2  # it repeats after 15 s
    link, series = result["links"][0], result["series"]["links"][0]
    assert series["capacity_mbps"] == approx(allowed) and series["mbps"] == approx(allowed, abs=0.03)
    assert series["queue"][16:18] == [20, 20]
    assert (link["bandwidth_mbps"], link["utilization"]) == approx((fmean(allowed), 1), rel=0.001)
    assert result["bound"]["loss_percent"] == approx(100 - 10 * fmean(allowed))
    drops = result["summary"]["drops"]
    assert drops["queue"] == result["summary"]["sent"] - result["summary"]["delivered"] and not drops["unexplained"]
    assert link["queue_drops"] == approx(drops["queue"], abs=41)  # a modem counts the hellos that it drops, too


def test_a_trace_gives_delay_and_loss_from_the_event_that_sets_it(tmp_path):
    (tmp_path / "t.csv").write_text("time,delay,loss\n0,10,0\n1,40,0\n2,40,100\n")
    events = [{"at": 1, "link": ["a", "b"], "trace": str(tmp_path / "t.csv")}]
    result = simulate(scenario(pair(bandwidth="unlimited"), 5, [("a", "b", 0.4)], interval=1, events=events))
    assert result["series"]["loss_percent"] == approx([0, 0, 0, 100, 0], abs=1)
    assert [result["series"]["delay_ms"]["p50"][step] for step in (0, 1, 2, 4)] == approx([1, 10, 40, 10], rel=0.01)
    assert result["bound"]["loss_percent"] == approx(20)


def test_a_long_outage_loses_the_neighbour_for_a_while_and_a_run_waits_for_its_queue(tmp_path):
    (tmp_path / "t.csv").write_text("time,bandwidth\n0,2\n1,0\n7,2\n10,0\n20,2\n")
    result = simulate(scenario(pair(trace=str(tmp_path / "t.csv")), 11, [("a", "b", 1)], interval=1))
    assert result["series"]["loss_percent"][8:10] == [0, 0] and not result["events"]
    assert not any("drained" in note for note in result["notes"])
    assert result["summary"]["drops"]["no_route"] > 500 and result["summary"]["drops"]["unexplained"] == 0
    assert result["summary"]["delay_ms"]["max"] == approx(10_000, rel=0.01)


@pytest.mark.parametrize("queue", [1, 200])
def test_the_optimum_allows_for_the_packets_that_a_queue_holds_through_an_outage(queue, tmp_path):
    (tmp_path / "t.csv").write_text("time,bandwidth\n0,8\n2,0\n2.5,8\n9,8\n")
    result = simulate(scenario(pair(trace=str(tmp_path / "t.csv"), queue=queue), 5, [("a", "b", 1)]))
    least = max(0, 10 - 100 * queue / result["summary"]["sent"])
    assert result["bound"]["loss_percent"] == approx(least, abs=0.01)
    assert result["summary"]["loss_percent"] == approx(least, abs=0.3) and not result["notes"]


def test_a_run_says_when_queues_in_a_row_let_it_beat_the_optimum(tmp_path):
    for name, low in (("half.csv", 0.5), ("none.csv", 0)):
        (tmp_path / name).write_text(f"time,bandwidth\n0,8\n2,{low}\n3,8\n9,8\n")
    links = [("a", "b", {"trace": str(tmp_path / "half.csv")}), ("b", "c", {"trace": str(tmp_path / "none.csv")})]
    result = simulate(scenario(topology(links, queue=125), 5, [("a", "c", 1)]))
    assert result["bound"]["loss_percent"] == approx(10, abs=0.1) and result["summary"]["loss_percent"] < 1
    assert ["optimum is no bound" in note for note in result["notes"]] == [True]


def test_a_router_is_told_a_traces_mean_once():
    bed = Bed(pair(trace="synthetic-steps"), "shortest")
    told = bed.routers["a"].control.links
    bed.start_traces()
    bed.run(20)
    assert bed.routers["a"].control.links is told and told[0].rate_bps == approx(78e6 / 15)


def test_an_opaque_link_hides_its_rate_queue_and_drops_from_the_router_alone():
    bed = Bed(pair(bandwidth=1, queue=30, opaque=True), "shortest")
    control = bed.routers["a"].control
    for _ in range(100):
        bed.send("a", "b", 500)
    reading = bed.snapshot().links[0]
    assert (reading.queue.backlog_packets, reading.queue_drops, reading.capacity_bps) == (30, 69, 1e6)
    assert (control.links[0].rate_bps, control.load(0).backlog_packets) == (math.inf, 0)
    assert (reading.near.queue.drops, sum(reading.near.data.queue_drops)) == (0, 0)
    control.send(0, b"\xff", priority=True)
    assert (bed.snapshot().links[0].queue_drops, control.counters[0].unsent) == (70, 0)
    bed.run(1)
    bed.link("a", "b", opaque=False)
    assert control.links[0].rate_bps == 1e6 and bed.stream("a", "b", 2e6, 2) == approx(0.53, abs=0.01)


def test_data_keeps_a_neighbour_whose_hellos_a_full_modem_drops():
    result = simulate(scenario(pair(bandwidth=0.1, queue=5, opaque=True), 60, [("a", "b", 2, {"shape": "poisson"})]))
    assert result["summary"]["drops"]["no_route"] == 0


@pytest.mark.parametrize("name", registry.BUILT_IN)
def test_every_algorithm_runs_on_opaque_and_varying_links(name):
    network = topology("a-d a-b b-d", bandwidth=1, delay=5, jitter=2, loss=1, loss_burst=2, queue=20, opaque=True)
    events = [
        {"at": 1, "link": ["a", "d"], "trace": "synthetic-cellular"},
        {"at": 2, "link": ["a", "b"], "opaque": False},
    ]
    summary = simulate(scenario(network, 3, [("a", "d", 2.5)], events=events), name)["summary"]
    assert summary["throughput_mbps"] > 0.9 and summary["drops"]["unexplained"] == 0
