"""Nodes' own addresses, and hosts with several links, as far as that needs no lab."""

import pytest

from emu import load_topology
from emu.errors import InputError
from emu.topology import formats, native
from emu.topology.plan import Plan
from tests.support import scenario, simulate, topology


def network(edges, **nodes):
    """Names that start with h are hosts. Keyword arguments give nodes further keys."""
    names = dict.fromkeys(edges.replace("-", " ").split())
    listed = [{"id": name, "role": "host" if name[0] == "h" else "router"} | nodes.get(name, {}) for name in names]
    return topology(edges, bandwidth="2Mbit") | {"nodes": listed}


def test_the_users_addresses_displace_the_labs_and_are_written_back():
    own = {"b": {"address": "10.0.0.1", "address6": "2001:DB8:0::1"}, "h": {"addresses": ["fd00::1", "192.168.0.9/32"]}}
    loaded = load_topology(network("a-b h-a h-b h2-a h2-a", **own, h2={"addresses": ["10.1.0.3", "10.0.0.5"]}))
    plan = Plan(loaded)
    assert {name: [str(a) for v in (4, 6) for a in node.addresses[v]] for name, node in plan.nodes.items()} == {
        "a": ["10.0.0.6", "fd00::5"],
        "b": ["10.0.0.1", "2001:db8::1"],
        "h": ["192.168.0.9", "10.0.0.7", "fd00::1", "fd00::1:3"],
        "h2": ["10.1.0.3", "10.0.0.5", "fd00::4", "fd00::1:4"],
    }
    assert plan.address_book()[1].prefixes == ("10.0.0.1/32", "10.0.0.7/32", "2001:db8::1/128", "fd00::1:3/128")
    assert load_topology(native.write(loaded)) == loaded
    with pytest.raises(InputError, match="GraphML would lose"):
        formats.WRITERS["graphml"](loaded)
    assert "node address" in load_topology(network("a-b", b=own["b"]) | {"directed": False}).warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "192.168.0.1"}, 'nodes[1]: 192.168.0.1 is already an address of "a"'),
        ({"address6": "FD00:0::AA"}, 'fd00::aa is already an address of "a"'),
        ({"address": "10.128.0.1"}, "nodes[1].address: 10.128.0.1 is in 10.128.0.0/12, which the lab uses"),
        ({"address": "224.0.0.5"}, "multicast"),
        ({"address": "127.0.0.2"}, "loopback"),
        ({"address": "169.254.0.1"}, "link-local"),
        ({"address": "255.255.255.255"}, "reserved"),
        ({"address": "0.0.0.0"}, "reserved"),
        ({"address": "10.0.0.7/8"}, 'no subnet. Write "10.0.0.7"'),
        ({"address": "fd00::7"}, "not an IPv4 address"),
        ({"address6": "ff02::1"}, "multicast"),
        ({"address6": "::1"}, "loopback"),
        ({"address6": "fe80::7"}, "link-local"),
        ({"address6": "fd00::7%eth0; x"}, "link-local"),
        ({"address6": "::ffff:10.0.0.7"}, "reserved"),
        ({"addresses": ["10.0.0.7", "10.0.0.8"]}, "A router has one"),
        ({"addresses": ["10.0.0.7", "10.0.0.8"], "role": "host"}, "one for each link, so 1"),
        ({"addresses": ["10.0.0.7"], "address6": "fd00::7"}, "list all of the addresses here"),
    ],
)
def test_an_unfit_address_is_refused(keys, message):
    with pytest.raises(InputError) as error:
        load_topology(network("a-b", a={"address": "192.168.0.1", "address6": "fd00::aa"}, b=keys))
    assert message in str(error.value)


def test_a_flow_takes_a_hosts_first_link_and_neither_it_nor_the_optimum_crosses_a_host():
    two_ways = network("a-b h-b h-a h2-a h2-b")
    for flow, loss_percent in ((("h", "h2", "4Mbit"), 50), (("a", "b", "4Mbit"), 50)):
        result = simulate(scenario(two_ways, 20, [flow]))
        assert result["summary"]["loss_percent"] == pytest.approx(loss_percent, abs=2)
        assert result["bound"]["loss_percent"] == pytest.approx(loss_percent)
        assert not result["summary"]["drops"]["unexplained"]
        assert not any(link["utilization"] for link in result["links"] if link["link"] in (2, 4))
    assert "Hosts do not forward" in load_topology(network("h-a h-b")).warnings[0]
