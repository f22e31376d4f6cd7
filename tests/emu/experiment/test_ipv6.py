"""Flows over IPv6 and Multipath TCP in scenarios."""

import pytest

import emu
from emu.errors import InputError
from tests.emu.topology.test_addresses import network
from tests.support import scenario, simulate, topology

TCP = {"source": "a", "target": "b", "protocol": "tcp"}


@pytest.mark.parametrize("forwarder", ["python", None])
def test_simulated_headers_are_20_bytes_longer(forwarder):
    """Three segments take a handshake of three packets, and an acknowledgement each."""

    def run(version, payload_bytes):
        flows = [TCP | {"bytes": payload_bytes, "ip": version}]
        document = {"topology": topology("a-b", bandwidth="1Mbit", delay=10), "duration": 1, "flows": flows}
        return simulate(document, forwarder=forwarder)

    four, six = run(4, 3 * 1428), run(6, 3 * 1428)
    added_bytes = [(new["mbps"] - old["mbps"]) * 1e6 / 8 for old, new in zip(four["links"], six["links"], strict=True)]
    assert added_bytes == pytest.approx([5 * 20, 4 * 20])
    assert six["flows"][0]["ideal_ms"] - four["flows"][0]["ideal_ms"] == pytest.approx(5 * 20 * 8 / 1000)
    assert (four["flows"][0]["ip"], six["flows"][0]["ip"]) == (4, 6)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (TCP | {"ip": 5}, {}, "the version of IP is 4 or 6"),
        ({"source": "a", "target": "b", "rate": 1, "ip": 6, "size": 63}, {}, "64"),
        ({"source": "a", "target": "b", "rate": 1, "mptcp": True}, {}, "no meaning for UDP"),
        (TCP | {"mptcp": True}, {}, 'has "mptcp", and the sim engine has no Multipath TCP'),
        (TCP | {"mptcp": True, "bytes": 1000}, {}, "not for transfers"),
        (TCP | {"ip": 6}, {"algorithm": "bird-ospf", "engine": "real"}, "a bird-ospf lab has only IPv4"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keys, options, message):
    with pytest.raises(InputError, match=message):
        emu.run({"topology": topology("a-b", delay=0), "duration": 1, "flows": [keys]}, **{"engine": "sim"} | options)


@pytest.mark.lab
def test_a_lab_runs_every_kind_of_flow_over_ipv6_and_hashes_it_as_the_simulator_does():
    diamond = network("h1-a a-b a-c b-d c-d d-h2 h1-c b-h2")
    udp = [("h1", "h2", "64kbit", {"ip": 6, "shape": shape, "size": 90}) for shape in ("exponential", *["cbr"] * 5)]
    document = scenario(diamond, 2, udp)
    real, simulated = (emu.run(document, "ecmp:split=flow", engine=engine) for engine in ("real", "sim"))
    assert real["summary"]["delivered"] > 0.9 * simulated["summary"]["sent"]
    assert real["summary"]["hops_mean"] == 2 and not real["summary"]["drops"]["unexplained"]
    for ours, theirs in zip(real["links"], simulated["links"], strict=True):
        assert ours["mbps"] == pytest.approx(theirs["mbps"], abs=0.03)

    ends = {"source": "h1", "target": "h2", "ip": 6}
    kinds = [{"mptcp": True}, {"size": 1000}, {"bytes": 30_000}]
    flows = [ends | {"protocol": "tcp"} | kind for kind in kinds] + [ends | {"rate": 0.1, "generator": "iperf3"}]
    result = emu.run({"topology": diamond, "duration": 3, "flows": flows}, "shortest", engine="real")
    multipath, greedy, transfer, iperf_udp = result["flows"]
    assert multipath["tcp_mbps"] and greedy["tcp_mbps"] and transfer["completion_ms"] and iperf_udp["delivered"]
    assert result["links"][2 * 6]["mbps"] > 0.2  # the second link of h1
