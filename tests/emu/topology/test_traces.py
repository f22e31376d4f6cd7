"""Traces are read as people save them, refused with their place and cause, and stay with whatever has read them."""

import json
from pathlib import Path

import pytest
from pytest import approx

from benchmarks import synthetic_traces
from emu import InputError, load_topology
from emu.campaign.identity import jobs_for
from emu.experiment.runner import plan_runs
from emu.export import machines
from emu.scenario.loader import load_scenario
from emu.support import shipped
from emu.topology import Direction, formats
from emu.topology.changes import read_change
from emu.topology.options import Options
from emu.topology.reading import traces
from router.config import Wire, load_config
from tests.support import scenario, simulate, topology

TABLE = "time,bandwidth,delay,loss\n0,8,20,0\n1.5,0,20,0\n2,2.5,30,1.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TABLE)


def way(content=None, **settings):
    if content is not None:
        Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_topology(topology([("a", "b", {"trace": "t.csv", **settings})])).links[0].forward


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        "Fahrt am 3. März\n\nTime;Rate;Latency;Loss\n0;8;20;0\n;;;\n1,5;0;20;0\n2;2,5;30;1,5\n".encode("cp1252"),
        '"Loss (%)","Time (ms)","Throughput [kbit/s]","delay_us"\n0,0,8000,20000\n,1500,0,\n"1,5",2000,2500,30000',
        "time,bandwidth,delay,loss\nms,Gbit/s,s,%\n0,0.008,0.02,0\n1500,0,0.02,0\n2000,0.0025,0.03,1.5\n",
        "time,bw,delay,loss\n0s,8Mbit,20 ms,0%\n1500ms,0,20ms,0%\n2 s,2500 kbps,0.03s,1.5 %\n",
        TABLE.replace("\n0,", "\n1700000000,").replace("\n1.5", "\n1700000001.5").replace("\n2,", "\n1700000002,"),
        TABLE.replace("\n0,", "\n9:59:59,").replace("\n1.5", "\n10:00:00.5").replace("\n2,", "\n10:00:01,"),
        "# a comment\n" + TABLE.replace(",", " "),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    steps = way(content).trace.steps
    assert list(steps.starts_s) == [0, 1.5, 2, 2.5]
    assert {name: list(column) for name, column in steps.columns.items()} == {
        "rate_bps": [8e6, 0, 2.5e6],
        "delay_s": [0.02, 0.02, 0.03],
        "loss": [0, 0, 0.015],
    }


def test_mahimahis_chances_fill_their_millisecond_and_repeat():
    steps = way("0\n3\n3\n4\n\n1000\n").trace.steps
    assert [steps.finish_s(0, 1500 * n) for n in range(1, 7)] == approx([0.0025, 0.003, 0.004, 0.9995, 1, 1.0025])
    assert steps.finish_s(0.5, 100) == approx(0.999 + 0.001 * 100 / 3000)
    time_s = 0
    for _ in range(5000):  # no rounding error may cost a chance
        time_s = steps.finish_s(time_s + 1e6, 1500) - 1e6
    assert time_s == approx(1000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("5\n4\n", "line 2: the time goes back from 5 to 4"),
        ("5\n6.5\n", 'line 2: expected a whole number of milliseconds, not "6.5"'),
        ("0\n0\n", "the last time must be above 0"),
        ("1700000000000\n", "line 1: 1700000000000 ms is more than a week"),
        ("0,5\n1,6\n", "line 1: this is neither"),
        ("time,bandwidth\n", "from 1 to 200,000 rows"),
        ("time,bandwidth\n0,5\n0,6\n", 'line 3: the time "0" is not later'),
        ("time,bandwidth\n0,5\n1,-6\n", "line 3: bandwidth: .* is negative"),
        ("time,bandwidth\n0,5\n1,2,5\n", "line 3: the row has more cells"),
        ("time,bandwidth\n0,\n1,5\n", "line 2: bandwidth: the cell is empty"),
        ("time,bandwidth\n0,5000000\n", "line 2: bandwidth: .* Name the unit"),
        ("time,bandwidth\n0,0\n1,0\n", "never delivers"),
        ("time,bandwidth\n0,5\n#REF!,6\n", 'line 3: expected a time, not "#REF!"'),
        ("time,loss\n0,101\n", "line 2: loss: .* more than 100"),
        ("time,rate,bw\n0,1,2\n", "line 1: two columns give the bandwidth"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_wrong_trace_is_refused_with_its_line_and_cause(content, message):
    with pytest.raises(InputError, match=rf"links\[0\].trace: t.csv: .*{message}"):
        way(content)


def test_the_limits_hold(monkeypatch):
    monkeypatch.setattr(traces, "MAX_ROWS", 2)
    monkeypatch.setattr(traces, "MAX_STEPS", 3)
    for content, message in ((TABLE, "from 1 to 2 rows"), ("5\n10\n", "more than 3 bursts")):
        with pytest.raises(InputError, match=message):
            way(content)


def test_a_column_that_is_ignored_is_named():
    Path("t.csv").write_text("time,bandwidth,rsrp\n0,5,-90\n")
    assert '"rsrp"' in load_topology(topology("a-b", trace="t.csv")).warnings[0]


def test_a_trace_wins_over_settings_beside_it_and_gives_way_to_later_ones():
    assert way(bandwidth=1).rate_bps == approx((8e6 * 1.5 + 2.5e6 * 0.5) / 2.5)
    network = topology([("a", "b", {"bandwidth": 1, "reverse": {"trace": "off"}})], trace="t.csv")
    (link,) = load_topology(network).links
    assert (link.forward.rate_bps, list(link.forward.trace.steps.columns)) == (1e6, ["delay_s", "loss"])
    assert link.reverse.trace is None


def test_scale_multiplies_the_traces_of_links_recipes_and_events():
    events = [{"at": 1, "link": ["r1", "r2"], "trace": "t.csv"}]
    document = scenario({"generate": "ring", "nodes": 3, "trace": "t.csv"}, events=events)
    workload = load_scenario(document, Options(scale=0.5)).realise(1)
    for trace in (workload.topology.links[0].forward.trace, dict(workload.events[0].change.settings)["trace"]):
        assert list(trace.steps.columns["rate_bps"]) == [4e6, 0, 1.25e6]


@pytest.mark.parametrize("syntax", formats.WRITERS)
def test_a_converted_topology_keeps_all_settings_and_needs_no_trace_file(syntax):
    Path("net").mkdir()
    Path("t.csv").rename("net/t;1.csv")
    steady = {"trace": "off", "opaque": False, "loss_burst": 0, "jitter": 0}
    varying = {"trace": "t;1.csv", "jitter": 2, "loss_burst": 2.5, "opaque": True, "reverse": steady}
    Path("net/net.json").write_text(json.dumps(topology([("a", "b", varying), ("b", "c")])))
    original = load_topology("net/net.json")
    Path("net/t;1.csv").unlink()
    Path(f"copy.{syntax}").write_text(formats.WRITERS[syntax](original))
    assert load_topology(f"copy.{syntax}").links == original.links


def test_a_stored_result_and_a_sweeps_digest_go_by_a_traces_content():
    document = scenario(topology("a-b", trace="t.csv"), 2, [("a", "b", 4)])

    def key():
        return jobs_for(plan_runs(load_scenario(document), ["shortest"], [1], [None], "sim", None))[0].key()

    result, first = simulate(document), key()
    Path("t.csv").write_text(TABLE + "\n")
    assert key() == first
    Path("t.csv").write_text(TABLE.replace("8", "9"))
    assert key() != first
    Path("t.csv").unlink()
    assert simulate(result)["summary"] == result["summary"]


def test_what_is_given_no_folder_opens_no_file():
    """The map's requests come this way."""
    with pytest.raises(InputError, match="a trace file cannot be named here"):
        read_change("a", "b", None, {"trace": "t.csv"}, False, None)
    with pytest.raises(InputError, match="damaged"):
        read_change("a", "b", None, {"trace": "data:x;durations_s=AAAA"}, False, None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": 5, "jitter": 6}, "a jitter of 6ms is more than the delay, 5ms"),
        ({"trace": "t.csv", "jitter": 21}, "more than the least delay of the trace, 20ms"),
        ({"loss": 80, "loss_burst": 3}, "a loss of 80% needs a loss_burst of at least 4, not 3"),
        ({"loss_burst": 0.5}, "from 1 to"),
    ],
)
def test_impossible_settings_are_refused_in_links_and_events(settings, message):
    with pytest.raises(InputError, match=rf"links\[0\].*{message}"):
        load_topology(topology([("a", "b", settings)]))
    with pytest.raises(InputError, match=rf"events\[0\].*{message}"):
        load_scenario(scenario(topology("a-b"), events=[{"at": 1, "link": ["a", "b"], **settings}])).realise(1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "source,target,delay,Jitter (us),trace,opaque\na,b,5,2000,synthetic-steps,TRUE\n"),
        ("a.gml", 'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 latency "5 ms" jitter "2 ms" ] ]'),
        ("a.json", '{"hosts": ["h"], "switches": ["s"], "links": [["h", "s", {"delay": "5ms", "jitter": "2ms"}]]}'),
        ("a.txt", "a b delay=2ms jitter=7ms\n"),
    ],
)
def test_importers_keep_jitter_up_to_the_delay(name, text):
    Path(name).write_text(text)
    network = load_topology(name)
    assert network.links[0].reverse.jitter_s == 0.002
    assert any("jitter" in warning for warning in network.warnings) == (name == "a.txt")


def test_containerlabs_netem_commands_shape_the_direction_that_leaves_their_interface():
    netem = "tc qdisc add dev eth%d root netem delay 20ms 3ms loss 1%% rate 5mbit"
    nodes = {"a": {"exec": [netem % 1, netem % 2 + " reorder 5%"]}, "b": {}}
    links = [{"endpoints": [f"a:eth{n}", f"b:eth{n}"]} for n in (1, 2)]
    Path("lab.json").write_text(json.dumps({"topology": {"nodes": nodes, "links": links}}))
    network = load_topology("lab.json")
    shaped, plain = network.links
    assert shaped.forward == Direction(5e6, 0.02, loss=0.01, jitter_s=0.003)
    assert shaped.reverse == plain.forward == Direction()
    assert "dev eth2" in network.warnings[0] and "dev eth1" not in network.warnings[0]


def test_an_export_keeps_what_a_router_can_emulate_and_names_the_rest():
    links = [("a", "b", {"trace": "t.csv", "jitter": 2, "loss_burst": 3}), ("b", "c", {"opaque": True})]
    network, options = load_topology(topology(links)), machines.Options("192.168.56.0/24", emulate=True)
    machines.export(network, Path("out"), options, False)
    traced, opaque = load_config(Path("out/b.json")).ports
    assert traced.incoming == Wire(5.3e6, 0.022, 0.003, jitter_s=0.002, loss_burst=3) and traced.shape
    assert (opaque.rate_bps, opaque.shape, opaque.alive_on_data) == (None, False, True)
    assert [("trace" in text, "opaque" in text) for text in machines.warnings(network, options)] == [(1, 0), (0, 1)]


def test_the_shipped_traces_are_what_their_script_makes():
    assert {path.name: path.read_text() for path in shipped.TRACES.iterdir()} == synthetic_traces.files()
