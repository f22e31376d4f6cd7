from types import SimpleNamespace

import pytest

from emu.measure import notes
from emu.measure.fidelity import Signs, judge, mistimed_share
from emu.measure.meter import Tally
from emu.results.model import LinkResult
from emu.scenario.loader import load_scenario
from tests.support import scenario, topology


def lateness(**counts):
    return [counts.get(f"bits{bits}", 0) for bits in range(33)]


CALM = Signs(10_000, 0.07, 0, lateness(bits7=9990, bits14=10), lateness(bits8=10_000), 0, 0.3, 0.05, 0.0, 0.001, [])
KITE = load_scenario("kite").realise(1)


def test_a_calm_run_is_ok():
    assert judge(KITE, 1, CALM).ok


@pytest.mark.parametrize(
    ("sign", "reason"),
    [
        ({"overload": 50}, "lost 50 packets"),
        ({"forwarding": lateness(bits7=9700, bits17=300)}, "3.0% of packets go over 50 ms late"),
        ({"forwarding": lateness(bits13=10_000)}, "late on average"),
        ({"sending": lateness(bits7=9000, bits20=1000)}, "generator sent 10.0%"),
        ({"unsent": 500}, "never sent 500"),
        ({"busy": 0.99}, "99% busy"),
        ({"stolen": 0.3}, "hypervisor took 30%"),
        ({"saturated": 0.5}, "nothing to spare 50%"),
        ({"event_lateness_s": 1.0}, "event came 1.00 s late"),
        ({"mistimed": mistimed_share([("slow", 0.0), ("fast", 0.01)] * 10, 1.0)}, "mistimed 10% of the run"),
    ],
)
def test_each_sign_is_enough_and_says_what_to_do(sign, reason):
    found = judge(KITE, 1, CALM._replace(**sign))
    assert not found.ok and reason in found.reasons[0] and "--slowdown" in found.advice


def tcp_over(bandwidth, **keys):
    flows = [{"source": "a", "target": "b", "protocol": "tcp", **keys}]
    return load_scenario({"topology": topology("a-b", bandwidth=bandwidth), "duration": 1, "flows": flows}).realise(1)


@pytest.mark.parametrize(
    ("workload", "slowdown", "signs", "advised", "says", "never"),
    [
        (KITE, 3, {}, 6, "--engine sim", "Other programs"),
        (KITE, 1, {"other_work": 0.5}, 2, "took 50% of the CPU", "faster machine"),
        (KITE, 1, {"other_work": 0.95}, None, "took 95% of the CPU", "--slowdown"),
        (KITE, 70, {}, 100, "--slowdown 100", "140"),
        (KITE, 100, {}, None, "lower rates", "--slowdown"),
        (KITE, 1, {"real_time_only": "bird-ospf"}, None, "real time only", "--"),
        (tcp_over(500), 1, {}, 2, "timers are not slowed. With --engine sim", "bandwidth"),
        (tcp_over(500, congestion="bbr"), 1, {}, 2, "timers are not slowed", "--engine sim"),
        (tcp_over("unlimited"), 1, {}, None, "give those links a bandwidth", "--"),
    ],
)
def test_only_what_can_help_is_advised(workload, slowdown, signs, advised, says, never):
    found = judge(workload, slowdown, CALM._replace(busy=0.99, **signs))
    assert found.advised_slowdown == advised and says in found.advice and never not in found.advice


def test_a_fault_that_is_not_the_machines_gets_no_slowdown():
    found = judge(KITE, 1, CALM._replace(problems=["a flow never started"]))
    assert (found.ok, found.advice, found.advised_slowdown) == (False, None, None)


def test_events_that_are_all_equally_late_mistime_only_the_start():
    assert mistimed_share([("slow", 0.01), ("fast", 0.01)] * 10, 1.0) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("unused", "stolen", "slowdown", "ok"),
    [(0.02, 0.07, 1, False), (0.02, 0.0, 1, True), (0.001, 0.07, 1, True), (0.02, 0.02, 4, True)],
)
def test_a_full_link_that_lost_rate_to_the_hypervisor(unused, stolen, slowdown, ok):
    ends = {"link": 0, "source": "a", "target": "d", "bandwidth_mbps": 2, "mbps": 2, "control_percent": 0}
    queue = {"queue_mean": 10, "queue_max": 12, "queue_drops": 900, "wire_drops": 0}
    link = LinkResult(**ends, **queue, utilization=1 - unused, unused_while_full=unused)
    assert judge(KITE, slowdown, CALM._replace(stolen=stolen, links=[link])).ok == ok


@pytest.mark.parametrize(("delay_s", "slowdown", "noted"), [(0.0024, 1, True), (0.0024, 4, False), (0.02, 1, False)])
def test_the_machines_own_delay_is_named_where_it_shows(delay_s, slowdown, noted):
    assert bool(notes.on_short_delays(slowdown, CALM._replace(mean_delay_s=delay_s))) == noted


@pytest.mark.parametrize(("late_s", "queue", "noted"), [(0.026, 60, True), (0.002, 60, False), (0.026, 3, False)])
def test_a_late_event_is_named_if_a_long_queue_may_have_waited_for_it(late_s, queue, noted):
    links = [SimpleNamespace(queue_max=queue)]
    signs = CALM._replace(packets=1600, mean_delay_s=0.01, event_lateness_s=late_s, links=links)
    assert bool(notes.on_late_events(signs)) == noted


@pytest.mark.parametrize(("delay", "expected"), [(5, None), (200, "up to 200 ms more")])
def test_a_restart_beside_a_long_link_is_named(delay, expected):
    events = [{"at": 1, "node": "b", "state": "kill"}, {"at": 2, "node": "b", "state": "start"}]
    found = notes.on_kills(load_scenario(scenario(topology("a-b", delay=delay), events=events)).realise(1))
    assert [expected in note for note in found] == ([True] if expected else [])


def test_lateness_counts_in_the_experiments_time():
    assert judge(KITE, 4, CALM._replace(forwarding=lateness(bits13=10_000))).ok


@pytest.mark.parametrize(
    ("utilization", "queue_mean", "queue_drops", "ok"),
    [(1.0, 8, 0, False), (0.9, 8, 0, True), (1.0, 1, 0, True), (1.0, 8, 5, True), (1.0, 500, 0, True)],
)
def test_a_queue_that_a_stall_left_on_a_link_with_no_room(utilization, queue_mean, queue_drops, ok):
    ends = {"link": 0, "source": "b", "target": "d", "bandwidth_mbps": 2, "mbps": 2, "control_percent": 0}
    queue = {"queue_mean": queue_mean, "queue_max": 0, "queue_drops": queue_drops, "wire_drops": 0}
    link = LinkResult(**ends, **queue, utilization=utilization)
    assert judge(KITE, 1, CALM._replace(links=[link])).ok == ok  # the longest stall is 16 ms, and a packet takes 2


@pytest.mark.parametrize(
    ("utilization", "queue_mean", "ok"), [(0.8, 49, False), (0.99, 49, True), (0.87, 45, True), (0.4, 25, True)]
)
def test_a_link_that_idled_with_a_full_queue(utilization, queue_mean, ok):
    ends = {"link": 0, "source": "a", "target": "d", "bandwidth_mbps": 2, "mbps": 2, "control_percent": 0}
    queue = {"queue_mean": queue_mean, "queue_max": 50, "queue_drops": 900, "wire_drops": 0}
    assert judge(KITE, 1, CALM._replace(links=[LinkResult(**ends, **queue, utilization=utilization)])).ok == ok


def test_no_slowdown_is_advised_against_an_iperf3_that_spins():
    found = judge(KITE, 1, CALM._replace(busy=0.99, is_iperf3_spinning=True))
    assert "built-in generator" in found.advice and "slowdown" not in found.advice and found.advised_slowdown is None
    assert judge(KITE, 1, CALM._replace(overload=50, is_iperf3_spinning=True)).advised_slowdown


@pytest.mark.parametrize(("far_s", "drops", "noted"), [(0.3, 800, True), (0.06, 800, False), (0.3, 40, False)])
def test_a_note_says_when_the_mean_delay_hangs_on_whose_packets_are_dropped(far_s, drops, noted):
    flows = [Tally(), Tally(), Tally()]
    for flow, delay_s in zip(flows, (0.05, far_s), strict=False):
        flow.sent, flow.delivered, flow.delay_sum_s = 1000 + drops // 2, 1000, 1000 * delay_s
    assert bool(notes.on_shared_losses(flows, drops)) == noted


@pytest.mark.parametrize(
    ("role", "shape", "noted"),
    [("host", "exponential", True), ("host", "poisson", False), ("router", "exponential", False)],
)
def test_a_note_says_when_mixed_sizes_delay_packets_for_a_host(role, shape, noted):
    network = topology("a-b", bandwidth=0.4) | {"nodes": ["a", {"id": "b", "role": role}]}
    workload = load_scenario(scenario(network, flows=[("a", "b", 0.36, {"size": 100, "shape": shape})])).realise(1)
    flow = Tally()
    flow.sent, flow.delivered, flow.delivered_bytes, flow.delay_sum_s = 1400, 1000, 100_000, 40.0
    link = SimpleNamespace(link=0, source="a", target="b", bandwidth_mbps=0.4, utilization=0.9, queue_drops=0)
    assert ["5.4 ms" in note for note in notes.on_mixed_sizes(workload, [flow], [link])] == [True] * noted
    for link.queue_drops, link.utilization, is_inexact in ((0, 0.9, False), (400, 0.9, noted), (400, 1.0, False)):
        assert any("losses" in note for note in notes.on_mixed_sizes(workload, [flow], [link])) == is_inexact


@pytest.mark.parametrize(("bits", "utilization", "noted"), [(17, 0.72, True), (14, 0.72, False), (17, 0.1, False)])
def test_a_note_says_when_one_pause_has_left_a_backlog(bits, utilization, noted):
    late, link = lateness(bits7=2244, **{f"bits{bits}": 1}), SimpleNamespace(utilization=utilization)
    assert bool(notes.on_pauses(4, 1, CALM._replace(mean_delay_s=0.013, forwarding=late, links=[link]))) == noted


@pytest.mark.parametrize(("role", "duration", "noted"), [("host", 10, True), ("host", 7, False), ("router", 10, False)])
def test_a_queue_towards_a_host_gets_a_note_if_its_trace_has_an_outage_in_the_run(role, duration, noted):
    network = topology("a-b", trace="synthetic-steps") | {"nodes": ["a", {"id": "b", "role": role}]}  # out from 8 s
    workload = load_scenario(scenario(network, duration)).realise(1)
    link = SimpleNamespace(link=0, source="a", target="b", queue_max=5)
    assert bool(notes.on_outages_to_hosts(workload, [link])) == noted
