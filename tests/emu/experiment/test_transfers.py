"""Transfers in both engines, and what a result and a comparison say of them."""

import csv
import gc
import socket
import time

import pytest
from pytest import approx

import emu
from emu.experiment import runner, sim_engine
from emu.measure import fidelity
from emu.results import reading, store
from emu.results.comparison import Comparison
from emu.results.model import Spread
from emu.scenario.flow import Flow
from emu.scenario.loader import load_scenario
from emu.sim.tcp.connection import SendingEnd
from emu.support.progress import silent
from emu.views import results
from emu.views.report.page import write_report
from emu.views.summary import run_summary
from tests.support import simulate, topology

ENGINES = ["sim", pytest.param("real", marks=pytest.mark.lab)]
LINK = topology("a-b", bandwidth=10, delay=30, queue=500)


def transfer(size, start=0, **keys):
    return {"source": "a", "target": "b", "protocol": "tcp", "bytes": size, "start": start, **keys}


def scenario(*flows, network=LINK, duration=3, **rest):
    return {"topology": network, "duration": duration, "flows": list(flows), **rest}


def pattern(network, duration, **keys):
    return {"topology": network, "duration": duration, "patterns": [{"kind": "transfers", "load": 0.5, **keys}]}


def times_ms(result):
    return [flow["completion_ms"] for flow in result["flows"]]


def assert_takes(result, expected_ms):
    """A lab cannot be early. One that is trusted can still have paused once, which a short transfer shows."""
    share, pause_ms = (0.01, 0) if result["engine"] == "sim" else (0.1, 15 if result["fidelity"]["ok"] else 1000)
    for time_ms, by_hand_ms in zip(times_ms(result), expected_ms, strict=True):
        assert time_ms == by_hand_ms or 0.99 * by_hand_ms < time_ms < by_hand_ms + max(share * by_hand_ms, pause_ms)


@pytest.mark.parametrize("engine", ENGINES)
def test_lone_transfers_take_the_time_that_is_worked_out_by_hand(engine):
    """The round trip is 60 ms, and a segment of 1448 bytes takes 1.2 ms.

    Small: the handshake, 30 ms more, and 1052 bytes on the wire.
    Medium: 70 segments go in rounds of 10, 20 and 40, which start 61.2 ms apart.
    Large: the same two short rounds, and a third of 40 segments. From then on the link is full, with 966 to go.
    """
    expected_ms = [60 + 30 + 0.84, 60 + 2 * 61.2 + 40 * 1.2 + 30, 60 + 3 * 61.2 + 966 * 1.2 + 30]
    document = scenario(transfer(1000), transfer(70 * 1448, 0.3), transfer("1.5MB", 0.9), duration=4)
    result = emu.run(document, "shortest", engine=engine)
    assert_takes(result, expected_ms)
    assert [flow["ideal_ms"] for flow in result["flows"]] == approx([90.9, 174.1, 1333.2], abs=0.1)
    assert [flow["stop_s"] - flow["start_s"] for flow in result["flows"]] == approx(
        [time_ms / 1000 for time_ms in times_ms(result)], abs=0.1
    )
    mbps = 8 * (1052 + 70 * 1500 + 1_500_000 + 1036 * 52) / 4 / 1e6
    assert result["summary"]["tcp_mbps"] == approx(mbps) == sum(result["series"]["tcp_mbps"]) / 40
    assert result["summary"]["transfers"]["completion_ms"]["p50"] == times_ms(result)[1]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_lost_syn_counts_and_an_unfinished_transfer_has_no_time(engine):
    network = topology("h-a a-b", bandwidth=2, delay=10) | {"nodes": ["a", "b", {"id": "h", "role": "host"}]}
    events = [{"at": 0, "link": ["h", "a"], "state": "down"}, {"at": 0.7, "link": ["h", "a"], "state": "up"}]
    flows = [transfer(100, 0.4, source="h"), transfer(10**6, stop=0.5), transfer(10**9, 1.9, congestion="reno")]
    result = emu.run(scenario(*flows, network=network, duration=2.5, events=events), "shortest", engine=engine)
    assert_takes(result, [1000 + 3 * 20 + 2, None, None])
    assert result["flows"][0]["retransmits"] == 1
    assert [flow["stop_s"] for flow in result["flows"]][1:] == [0.5, 2.5]
    assert all(0.1 < flow["tcp_mbps"] <= 2 for flow in result["flows"][1:])
    found = result["summary"]["transfers"]
    assert (found["started"], found["completed"], found["large"]["started"]) == (3, 1, 1)
    assert found["large"]["completion_ms"] == {"mean": None, "p50": None, "p99": None}
    assert any("did not finish" in note for note in result["notes"])


@pytest.mark.lab
@pytest.mark.parametrize("algorithm", ["ecmp", "bird-ospf"])
def test_a_lab_runs_the_simulators_transfers_beside_udp(algorithm):
    network = topology("a-b b-c c-d d-a", bandwidth=2, delay=0 if algorithm == "bird-ospf" else 10)
    document = pattern(network, 2.5, sizes=[[100, 0], [5000, 1]], load=0.3, stop=1.5)
    document["flows"] = [{"source": "a", "target": "c", "rate": 0.2}]
    real, sim = emu.run(document, algorithm), simulate(document, "ecmp")
    keys = ("source", "target", "start_s", "bytes")
    assert [[f[key] for key in keys] for f in real["flows"]] == [[f[key] for key in keys] for f in sim["flows"]]
    found, expected = (result["summary"]["transfers"] for result in (real, sim))
    assert found["completed"] == found["started"] > 200
    assert real["summary"]["tcp_mbps"] == approx(sim["summary"]["tcp_mbps"])
    assert (real["summary"]["sent"], real["summary"]["drops"]["unexplained"]) == (sim["summary"]["sent"], 0)
    if real["fidelity"]["ok"] and algorithm == "ecmp":
        assert found["completion_ms"]["p50"] == approx(expected["completion_ms"]["p50"], rel=0.2)


@pytest.mark.lab
def test_a_sender_that_is_fed_late_says_so_and_a_late_reading_costs_nothing():
    from emu.experiment.real.connection import Connection
    from router.linux.sockets import SO_TIMESTAMPNS

    connection = Connection(Flow(source="", target="", stop_s=1, rate_bps=0, size_bytes=1500, transfer_bytes=1000))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        connection.connect(socket.socket(), listener.getsockname())
        connection.accept(listener.accept()[0])
    time.sleep(0.1)
    assert connection.write()
    written_s = time.monotonic()
    time.sleep(0.1)
    assert connection.read()
    connection.close()
    assert 0.09 < connection.added_s < written_s - connection.first_syn_s
    assert connection.arrived_s < written_s + 0.05


@pytest.mark.parametrize(
    ("timing", "ok"), [((0.001, 0.004, 0.1), True), ((0.001, 0.006, 0.1), False), ((0.06, 0, 0.1), False)]
)
def test_late_transfers_spoil_a_run(timing, ok):
    timings = [fidelity.TransferTiming(*timing)] * 3 + [fidelity.TransferTiming(0, 0, 0.1)] * 97
    signs = fidelity.Signs(1000, 0.03, 0, [], [], 0, 0.1, 0, 0, 0, [], transfers=timings)
    judged = fidelity.judge(load_scenario(scenario(transfer(1))).realise(1), 1, signs)
    assert (judged.ok, judged.measures["late_transfers_percent"]) == (ok, 0 if ok else 3)


def lossy_between(start_s, end_s):
    return [{"at": at, "link": ["a", "b"], "loss": loss, "one_way": True} for at, loss in ((start_s, 100), (end_s, 0))]


def test_a_lost_tail_is_repaired_by_a_probe_before_the_timeout():
    """The last acknowledgement comes at 130 ms, and two round trips later the tenth segment is repeated as a probe.
    The answer to that shows that the ninth is missing too.

    With only one segment out, a probe would wait 200 ms more for a delayed acknowledgement, so the timeout is first.
    """
    two_lost = simulate(scenario(transfer(14_480), events=lossy_between(0.0692, 0.08)))
    assert two_lost["flows"][0]["retransmits"] == 2
    assert times_ms(two_lost) == [approx(130 + 2 * 64 + 2 + 61 + 31, abs=8)]
    one_lost = simulate(scenario(transfer(14_480), events=lossy_between(0.0704, 0.08)))
    assert times_ms(one_lost) == [approx(131 + 64 + 200 + 31, abs=8)]


def test_after_two_repeated_syns_the_window_starts_at_one_segment():
    once, twice = (simulate(scenario(transfer(7 * 1448, 0.1), events=lossy_between(0.1, s))) for s in (0.15, 1.15))
    assert times_ms(once) == [approx(1000 + 60 + 7 * 1.2 + 30, abs=2)]
    assert times_ms(twice) == [approx(2000 + 60 + 2 * 61.2 + 4 * 1.2 + 30, abs=2)]


def test_under_heavy_loss_every_transfer_ends_and_the_twins_agree():
    network = topology("a-b b-c a-c", bandwidth=2, delay=5, queue=5, loss=5)
    document = pattern(network, 200, sizes=[[1, 0], [30_000, 1]], stop=3, size=576) | {"interval": 20}
    compiled, python = (simulate(document, "ecmp", forwarder=name) for name in ("compiled", "python"))
    assert compiled["flows"] == python["flows"] and None not in times_ms(compiled)
    assert all(flow["completion_ms"] >= flow["ideal_ms"] for flow in compiled["flows"])


def test_a_transfer_needs_no_rate_limit_in_virtual_time():
    result = simulate(scenario(transfer(70 * 1448), network=topology("a-b", bandwidth="unlimited", delay=10)))
    assert times_ms(result) == [approx(20 + 2 * 20 + 10, abs=0.01)]


def test_finished_connections_are_freed_and_leave_no_events(monkeypatch):
    def finish(engine, *arguments, original=sim_engine.SimEngine.finish):
        gc.collect()
        left.extend((sum(type(each) is SendingEnd for each in gc.get_objects()), engine._clock.count_pending()))
        return original(engine, *arguments)

    left = []
    monkeypatch.setattr(sim_engine.SimEngine, "finish", finish)
    result = simulate(pattern(LINK, 3, sizes=2000, stop=1), forwarder="python")
    assert result["summary"]["transfers"]["completed"] > 500 and left[0] == 0 and left[1] < 20


def test_percentiles():
    assert Spread.of(range(200, 0, -1)) == Spread(100.5, 100, 198) and Spread.of([7]) == Spread(7, 7, 7)


def test_tables_files_and_the_report_flag_the_times_that_leave_transfers_out(tmp_path):
    loaded = load_scenario(scenario(transfer(1000), transfer(200_000), transfer(9_000_000), duration=1))
    found = [runner.execute(run).result for run in runner.plan_runs(loaded, ["ecmp"], [1, 2], [1, 2], "sim", None)]
    lines = [text for text, _ in run_summary(found[0])]
    assert [("*" in text) for text in lines if "finished" in text] == [True, False, True]

    everything, small, medium = results.transfer_grids(Comparison(found[:2]))
    assert everything.rows[0][1] == "33.33 ±0.00" and small.title.startswith("Transfers up to 100 kB, 1 in a run")
    assert [{cell.endswith("*") for cell in grid.rows[0][2:]} for grid in (small, medium)] == [{False}, {True}]
    page = write_report(Comparison(found), tmp_path, silent)[0].read_text()
    assert "did not finish" in page and "Transfers of 100 kB to 10 MB" in page
    assert len(list(tmp_path.glob("figures/completion-*.png"))) == 3

    store.save(found[0], tmp_path)
    assert reading.load(tmp_path / "result.json").summary == found[0].summary
    (summary,), flows = (list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in store.TABLES[:2])
    assert float(summary["transfers_small_completion_ms_p99"]) == float(flows[0]["completion_ms"])
    assert (flows[2]["bytes"], flows[2]["completion_ms"]) == ("9000000", "")
