import random

import pytest

from router import wire
from router.algorithms import registry
from tests.support import Bed, topology


def is_up(bed, router, port=0):
    return bed.routers[router].control.neighbours[port].up


def test_a_silent_neighbour_is_given_up_after_three_seconds_and_found_again():
    bed = Bed(topology("a-b"), "shortest")
    bed.link("a", "b", "blackhole")
    bed.run(2.4)
    assert is_up(bed, "a")
    bed.run(1.2)
    assert not is_up(bed, "a") and not is_up(bed, "b")
    bed.link("a", "b", "up")
    bed.run(0.6)
    assert bed.shares("a", "b") == {"b": 1}


def test_loss_of_carrier_moves_traffic_at_once():
    bed = Bed("kite", "shortest")
    bed.link("a", "d", "down")
    assert bed.shares("a", "d") == {"b": 1}


def test_a_saturated_link_keeps_its_neighbour():
    bed = Bed(topology("a-b", bandwidth="64kbit", queue=100), "shortest")
    changes = bed.algorithm("b").counters["topology_changes"]
    bed.stream("a", "b", 1e6, 30, size=1500)
    assert bed.algorithm("b").counters["topology_changes"] == changes


def test_hellos_are_not_answered_without_end():
    bed = Bed(topology("a-b"), "shortest")
    counters = bed.routers["a"].control.counters[0]
    sent = counters.sent
    bed.run(10)
    assert counters.sent - sent == 20


@pytest.mark.parametrize("algorithm", [name for name in registry.ALGORITHMS if name != "oracle"])
def test_damaged_messages_are_handled_or_counted(algorithm):
    bed, rng, seen = Bed("kite", algorithm), random.Random(1), []
    control = bed.routers["a"].control
    receive = control.receive
    control.receive = lambda port, kind, payload: (seen.append((kind, payload)), receive(port, kind, payload))
    bed.link("b", "d", "down")
    bed.stream("a", "d", 3e6, 1)
    bed.stream("b", "c", 3e6, 1)
    for _ in range(3000):
        kind, payload = rng.choice(seen)
        damaged = bytearray(payload[: rng.choice([len(payload), rng.randrange(len(payload) + 1)])])
        for _ in range(rng.randrange(3) if damaged else 0):
            damaged[rng.randrange(len(damaged))] = rng.choice([0, 1, 2, 3, 255, rng.randrange(256)])
        receive(rng.randrange(3), wire.MESSAGE if kind != wire.HELLO else rng.choice([kind, 9]), bytes(damaged))
        bed.run(0.002)
    assert sum(counters.malformed for counters in control.counters) > 100
    for route in bed.snapshot().routers["a"].routes.values():
        assert sum(hop.probability for hop in route.hops) == pytest.approx(1)
