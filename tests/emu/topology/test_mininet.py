"""A `Topo` object is read as Mininet would build it."""

import pytest
from mininet.topo import LinearTopo, Topo

import emu
from emu import InputError, load_topology
from emu.topology import Direction
from emu.topology.plan import Plan

UNSHAPED = {"rate_bps": None, "delay_s": 0, "queue_packets": 1000}


def topo(links, nodes=None):
    """From "h1-s1 s1-h2", or from such names with their options. A name that starts with s is a switch."""
    links = [(name, {}) for name in links.split()] if isinstance(links, str) else links
    built, nodes = Topo(), nodes or {}
    for name in {*nodes, *(end for link, _ in links for end in link.split("-"))}:
        (built.addSwitch if name[0] == "s" else built.addHost)(name, **nodes.get(name, {}))
    for link, options in links:
        built.addLink(*link.split("-"), **options)
    return built


def addresses(network):
    return {name: list(map(str, node.addresses[4])) for name, node in Plan(network).nodes.items()}


@pytest.mark.parametrize(
    ("options", "fields"),
    [
        ({}, {}),
        ({"bw": 0, "delay": None, "loss": 0}, {}),
        ({"bw": 0.5, "delay": "5ms", "jitter": "1ms"}, {"rate_bps": 5e5, "delay_s": 0.005, "jitter_s": 0.001}),
        ({"loss": 2, "max_queue_size": 33.7}, {"loss": 0.02, "queue_packets": 33}),
        ({"delay": 5000, "jitter": "200"}, {"delay_s": 0.005, "jitter_s": 0.0002}),
        ({"delay": "3msecs", "bw": 10_000}, {"delay_s": 0.003, "rate_bps": 1e10}),
    ],
)
def test_settings_have_mininets_units_and_defaults(options, fields):
    (link,) = load_topology(topo([("h1-s1", options)])).links
    assert link.forward == link.reverse == Direction(**UNSHAPED | fields)


def test_a_bare_delay_is_reported_and_can_be_overridden():
    bare = topo([("h1-s1", {"delay": 5})])
    assert "microseconds" in load_topology(bare).warnings[0]
    network = load_topology(bare, delay_unit="ms")
    assert (network.links[0].forward.delay_s, network.warnings) == (0.005, ())


def test_each_end_has_its_own_settings_under_those_of_the_link():
    options = {"params1": {"bw": 8, "delay": "9ms", "loss": 1}, "params2": {"max_queue_size": 7}, "delay": "2ms"}
    (link,) = load_topology(topo([("s1-h1", options)])).links
    assert link.leaving("s1") == Direction(8e6, 0.002, 1000, 0.01)
    assert link.leaving("h1") == Direction(None, 0.002, 7, 0)


def test_parallel_links_stay_apart_and_in_order():
    network = load_topology(topo([("s1-s2", {"bw": 1}), ("s1-s2", {"bw": 2}), ("s1-s1", {})]))
    assert [link.forward.rate_bps for link in network.links] == [1e6, 2e6]


def test_every_dropped_option_is_named_once():
    host = {"cpu": 0.5, "mac": "00:00:00:00:00:01", "defaultRoute": "via 10.0.0.9", "cls": Topo}
    link = {"use_htb": True, "cls": Topo, "bw": 1, "params2": {"ip": "10.0.0.9"}}
    network = load_topology(topo([("h1-s1", link), ("h2-s1", link)], {"h1": host, "h2": host, "s1": {"dpid": "1"}}))
    (warning,) = network.warnings
    assert warning.endswith(': "cpu", "mac", "defaultRoute", "cls", "dpid", "use_htb", "ip"')


def test_hosts_are_numbered_as_in_mininet_and_no_switch_takes_their_addresses():
    network = load_topology(topo("h10-s1 h2-s1 h1-s1 a-s1", {"h1": {"ip": "10.0.0.5/24"}}))
    expected = {"a": 1, "h1": 5, "h2": 3, "h10": 4, "s1": 6}
    assert addresses(network) == {name: [f"10.0.0.{number}"] for name, number in expected.items()}
    assert network.warnings == ()


def test_hosts_keep_their_addresses_when_others_are_left_out():
    network = load_topology(topo("h1-s1 h2-s2 h3-s2"), largest_component=True)
    assert addresses(network) == {"h2": ["10.0.0.2"], "h3": ["10.0.0.3"], "s2": ["10.0.0.4"]}


def test_a_host_whose_usual_address_is_taken_gets_another():
    network = load_topology(topo("h1-s1 h2-s1", {"h1": {"ip": "10.0.0.2"}, "h2": {"ip": "0.0.0.0"}}))
    assert addresses(network) == {"h1": ["10.0.0.2"], "h2": ["10.0.0.4"], "s1": ["10.0.0.3"]}
    assert network.warnings == ('hosts whose usual address is given to another get a free one: "h2"',)


def test_a_hosts_links_and_addresses_are_in_the_order_of_its_ports():
    links = [("s3-h1", {}), ("h1-s2", {}), ("s1-h1", {"params2": {"ip": "10.9.0.1/8"}}), ("s1-s2", {}), ("s2-s3", {})]
    network = load_topology(topo(links))
    assert [end.peer for end in Plan(network).nodes["h1"].ends] == ["s3", "s2", "s1"]
    assert addresses(network)["h1"] == ["10.0.0.1", "10.0.0.5", "10.9.0.1"]


@pytest.mark.parametrize(
    ("links", "routers"),
    [
        ("h1-h2", "h2"),
        ("a-b b-c c-d d-e", "b c d"),
        ("h1-gw h1-gw gw-h2", "gw"),
        ("h1-s1 s1-gw gw-s2 s2-h2", "gw"),
        ("h1-r1 h1-r2 r1-h2 r2-h2", "r1 r2"),
        ("h1-s1 h1-s2 s1-h2 s2-h2", ""),
        ("h1-s1 h1-s2 s1-s2 s2-h2 r1-s1", ""),
        ("h1-s1 h2-h2", "h2"),
    ],
)
def test_a_host_becomes_a_router_only_where_it_has_to(links, routers):
    network = load_topology(topo(links))
    assert [name for name in network.routers() if name[0] != "s"] == routers.split()
    assert all(any(f'"{name}"' in warning for warning in network.warnings) for name in routers.split())


def test_a_linux_router_keeps_its_first_address():
    links = [(f"s{n}-gw", {"params2": {"ip": f"192.168.{n}.1/24"}}) for n in (1, 2)] + [("s1-s2", {})]
    network = load_topology(topo(links, {"gw": {"cls": type("LinuxRouter", (), {}), "ip": "192.168.1.1/24"}}))
    assert "gw" in network.routers() and addresses(network)["gw"] == ["192.168.1.1"]
    assert any(warning.endswith('left out: "192.168.2.1 of gw"') for warning in network.warnings)
    assert any("subnets" in warning for warning in network.warnings)


@pytest.mark.parametrize(
    ("built", "message"),
    [
        (Topo(), "no links and no nodes"),
        (topo([("h1-s1", {"delay": "soon"})]), 'the link h1-s1: delay: cannot read "soon"'),
        (topo([("h1-s1", {"bw": -1})]), "the link h1-s1: bw: .* is negative"),
        (topo("h1-s1", {"h1": {"ip": "10.0.0.256"}}), "the host h1: ip: .* is not an IPv4 address"),
        (topo("h1-s1", {"h1": {"ip": "10.128.0.1"}}), "the lab uses for its links"),
        (topo("h1-s1 h2-s1", {"h1": {"ip": "10.1.1.1"}, "h2": {"ip": "10.1.1.1/8"}}), '"h1" and "h2" both have'),
    ],
)
def test_a_wrong_value_is_refused_with_its_place(built, message):
    with pytest.raises(InputError, match=message):
        load_topology(built)


def test_a_topo_runs_in_a_scenario_and_with_demands(tmp_path):
    line = LinearTopo(2, lopts={"bw": 1, "use_htb": True})
    flows = [{"source": "h1", "target": "h2", "rate": "500kbit"}]
    (tmp_path / "demands.csv").write_text("source,target,rate\nh1,h2,500kbit\n")
    for result in (
        emu.run({"topology": line, "duration": 1, "flows": flows}, "shortest", engine="sim"),
        emu.run(line, "shortest", engine="sim", duration=1, demands=tmp_path / "demands.csv"),
    ):
        assert result["scenario"]["topology"]["defaults"]["bandwidth"] == "1Mbit"
        assert result["summary"]["throughput_mbps"] == pytest.approx(0.5, rel=0.3)
