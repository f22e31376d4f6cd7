"""The `transfers` pattern, and the distributions of its sizes."""

import json
import random
from collections import Counter
from statistics import fmean

import pytest
from pytest import approx

from emu.campaign import grid
from emu.campaign.identity import Job
from emu.errors import InputError
from emu.experiment import runner
from emu.scenario import sizes
from emu.scenario.loader import load_scenario
from emu.topology.options import Options
from tests.support import simulate, topology

FAT_TREE = {"generate": "fat-tree", "k": 4, "bandwidth": 10}
POINTS = [[0, 0], [1500, 0.25], [20_000, 0.875], [3_000_000, 1]]


def scenario(network=FAT_TREE, duration=10, **keys):
    pattern = {"kind": "transfers", "sizes": 10_000} | ({} if "rate" in keys else {"load": 0.5}) | keys
    return {"topology": network, "duration": duration, "patterns": [pattern]}


def flows(document, seed=1, load=1.0):
    return load_scenario(document).realise(seed, load).flows


def offered_mbps(found, seconds):
    return sum(8 * (f.transfer_bytes + 52 * -(-f.transfer_bytes // 1448)) for f in found) / seconds / 1e6


@pytest.mark.parametrize(
    ("document", "expected_mbps"),
    [
        (scenario(), 0.5 * 16 * 10),  # the hosts' links
        (scenario(sizes=100, duration=0.2), 0.5 * 16 * 10),  # of which a third is headers
        (scenario(sizes="web-search", duration=4000), 0.5 * 16 * 10),
        (scenario(FAT_TREE | {"hosts": 4}, 5), 0.5 * 16 * 10 * 31 / 28),  # the uplinks, which 28 of 31 transfers cross
        (scenario(FAT_TREE | {"k": 12, "hosts": 6}, 0.3), 0.5 * 432 * 10),
        (scenario(topology("a-b a-c c-b", bandwidth=10), 40, nodes=["a", "b"]), 0.5 * 2 * 20),  # over both paths
        (scenario(topology("a-b", bandwidth=10), 80), 0.5 * 2 * 10),
        (scenario(rate="40Mbit", duration=20) | {"rate_scale": 2}, 80),
    ],
)
def test_the_offered_load(document, expected_mbps):
    assert offered_mbps(flows(document), document["duration"]) == approx(expected_mbps, rel=0.04)


def test_arrivals_are_poisson_between_all_pairs_and_outlast_the_patterns_stop():
    found = flows(scenario(duration=20, start=2, stop=12))
    counts = Counter(int(flow.start_s * 50) for flow in found)
    assert (min(counts), max(counts)) == (100, 599) and {flow.stop_s for flow in found} == {20}
    mean = len(found) / 500
    assert fmean((count - mean) ** 2 for count in counts.values()) == approx(mean, rel=0.2)
    assert len({(flow.source, flow.target) for flow in found}) == 16 * 15


def test_a_seed_fixes_the_transfers_and_the_load_only_their_pace():
    document = scenario(sizes="data-mining", duration=100)
    once, twice = flows(document), flows(document, load=2)
    assert once == flows(document) != flows(document, seed=2) and len(twice) > 1.5 * len(once)
    assert [(f.source, f.target, f.transfer_bytes) for f in twice[: len(once)]] == [
        (f.source, f.target, f.transfer_bytes) for f in once
    ]
    assert twice[50].start_s == approx(once[50].start_s / 2)


@pytest.mark.parametrize(("name", "packets", "median"), [("web-search", 1138, 48.4), ("data-mining", 5117, 1)])
def test_the_published_distributions_have_the_means_that_pfabrics_scripts_give(name, packets, median):
    found, rng = sizes.BUILT_IN[name], random.Random(1)
    assert found.mean_bytes() == approx(packets * 1460, rel=0.003)
    assert found.quantile_bytes(0.5) == approx(median * 1460, rel=0.001)
    drawn = [found.quantile_bytes((step + rng.random()) / 20_000) for step in range(20_000)]
    assert fmean(drawn) == approx(found.mean_bytes(), rel=0.002)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sizes": 100, "load": 100}, "this makes about .* flows, and the most in a scenario is 200,000"),
        ({"sizes": "websearch"}, 'Did you mean "web-search"'),
        ({"sizes": 0}, "whole number of bytes from 1"),
        ({"sizes": "10Mb"}, "could mean bytes or bits"),
        ({"sizes": [[10, 0.5], [5, 1]]}, r"sizes\[1\]: this size is less"),
        ({"protocol": "udp"}, "for TCP only"),
        ({"bytes": 5}, 'takes "sizes"'),
        ({"parallel": 2}, "one connection"),
        ({"rate": 1, "load": 1}, "not both"),
        ({"network": topology("a-b", bandwidth="unlimited")}, 'Give a "rate"'),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        flows(scenario(**keys))


def with_file(tmp_path, content, **keys):
    (tmp_path / "sizes.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    document = scenario("kite", 1, sizes={"file": "sizes.txt", **keys} if keys else "sizes.txt")
    (tmp_path / "run.json").write_text(json.dumps(document))
    return load_scenario(tmp_path / "run.json")


def points(loaded):
    return loaded.document["patterns"][0]["sizes"]


@pytest.mark.parametrize(
    "content",
    [
        "bytes,cdf\n0,0\n1500,0.25\n20000,0.875\n3e6,1\n",
        "\ufeffSize (kB);CDF (%)\r\n0;0\r\n1,5;25\r\n20;87,5\r\n3000;100\r\n;\r\n",
        "Size [bytes]\tCumulative\n0\t0%\n1,500\t25%\n20,000\t87.5%\n3,000,000\t100%\n".encode("utf-16"),
        ",cdf,pdf,size_bytes\n0,0,0,0\n1,0.25,0.25,1500\n2,0.875,0.625,20000\n3,1,0.125,3000000\n",
        "Flow size (bytes)   CDF\n0 0\n1500\t0,25\n20000   0,875\n3000000 1 # the largest\n",
        "0,0\n1.5 kB,0.25\n20 kB,0.875\n3 MB,1",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    loaded = with_file(tmp_path, content)
    assert (points(loaded), loaded.warnings) == (POINTS, ())


@pytest.mark.parametrize(
    ("content", "expected", "read_as"),
    [
        ("0 0\n1500 25\n20000 87.5\n3000000 100\n", POINTS, "bytes"),  # HPCC's layout
        ("size(100_bytes) cdf\n5 1\n", [[5, 1]], "bytes"),
        ("2 1 0\n2 1 0.5\n10 1 1\n", [[2920, 0], [2920, 0.5], [14_600, 1]], "packets of 1460 bytes"),  # pFabric's
        ("0 1 0\n1500 1 0.25\n20000 1 0.875\n3000000 1 1\n", POINTS, "bytes"),
        ("400\n100 0.25\n500 1\n", [[100, 0], [100, 0.25], [500, 0.25], [500, 1]], "bytes, which makes their mean 400"),
    ],
)
def test_a_unit_that_is_guessed_is_reported(tmp_path, content, expected, read_as):
    loaded = with_file(tmp_path, content)
    (warning,) = loaded.warnings
    assert points(loaded) == expected and f"are read as {read_as}" in warning
    told = with_file(tmp_path, content, unit="kB")
    assert not told.warnings and points(told)[-1][0] == 1000 * int(content.split("\n")[-2].split()[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("10 0.2\n20 0.5\n30 0.3\n", "line 3: this share is less .* not cumulative"),
        ("10 0.2\n20 0.9\n", "line 2: the last share is 0.9"),
        ("10 0.2\n5 1\n", "line 2: this size is less"),
        ("1O 0.2\n20 0.5\n30 1\n", "line 1: expected a size and a cumulative share"),
        ("size,cdf\n10,0.2\n20,\n30,1\n", "line 3: expected a size and a cumulative share"),
        ("-10 0.2\n20 1\n", 'line 1: .* "-10" is negative'),
        ("10 0.2\n1e13 1\n", "line 2: this size is 1e\\+13 bytes"),
        ("0,10,0.5\n1,20,1\n", "line 2: it is not clear which columns"),
        ("10\n20\n", "line 1: expected rows with a size"),
        ("", "expected rows with a size"),
        pytest.param("1 1\n" * 50_001, "more than 50,000 rows", id="rows"),
        pytest.param("1" * 2_000_001, "larger than 2 MB", id="bytes"),
        (b"PK\x03\x04", "a workbook"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"run.json: patterns\[0\].sizes: .*sizes.txt: .*{message}"):
        with_file(tmp_path, content)


def test_a_result_and_its_key_depend_on_the_files_content_alone(tmp_path):
    def key(loaded):
        return Job(runner.plan_runs(loaded, ["ecmp"], [1], [1], "sim", None)[0], None, "").key()

    (elsewhere := tmp_path / "elsewhere").mkdir()
    first = with_file(tmp_path, "bytes cdf\n1000 0\n9000 1\n")
    assert key(first) == key(with_file(elsewhere, "kB;%\n1;0\n9;100\n"))
    assert key(first) != key(with_file(elsewhere, "bytes cdf\n1000 0\n9001 1\n"))
    (setup,) = grid.setups([str(tmp_path / "run.json")], ["simplenet"], Options(), None)
    assert points(setup.scenario) == points(first)

    result = simulate(tmp_path / "run.json")
    (tmp_path / "sizes.txt").unlink()
    assert simulate(result)["flows"] == result["flows"] != []
