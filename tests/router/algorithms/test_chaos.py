"""Runs shortened versions of benchmarks/chaos for every built-in algorithm."""

import itertools
import math

import pytest

from benchmarks.chaos.driver import Chaos, NotHealed
from benchmarks.chaos.faults import KINDS
from benchmarks.chaos.fuzz import STRANGER, fuzz
from benchmarks.chaos.sim import SimBed, small_network
from emu import LabError
from router.algorithms import registry
from router.algorithms.baselines.shortest import Shortest
from router.algorithms.link_state import messages as link_state
from router.algorithms.scout.messages import SEQUENCES, SINGLE_PATH, ScoutMessage
from router.algorithms.trailblazer import scout as trail_blazer
from router.wire import MalformedMessage
from tests.support import Bed, topology, total

HEALS_WITHIN_S = 30

every_algorithm = pytest.mark.parametrize("algorithm", registry.BUILT_IN)


def healings(algorithm, count):
    return list(Chaos(SimBed(small_network(1), algorithm, 1), 1, HEALS_WITHIN_S).run(count))


@every_algorithm
def test_it_heals_after_each_kind_of_fault(algorithm):
    assert {healing.event for healing in healings(algorithm, len(KINDS))} == set(KINDS)


def test_a_seed_repeats_its_faults_and_silent_ones_take_time():
    first = healings("shortest", 2 * len(KINDS))
    assert first == healings("shortest", 2 * len(KINDS)) and max(healing.seconds for healing in first) > 2


def test_the_driver_catches_an_algorithm_that_does_not_heal(monkeypatch):
    bed = SimBed(small_network(1), "shortest", 1)
    monkeypatch.setattr(Shortest, "on_topology_change", lambda *_: None)
    with pytest.raises(NotHealed, match="seed 1"):
        list(Chaos(bed, 1, 10).run(len(KINDS)))


@every_algorithm
def test_a_saturated_link_keeps_its_neighbour(algorithm):
    bed = Bed(topology("a-b", bandwidth="64kbit", queue=100), algorithm)
    for _ in range(200):
        for source, target in ["ab", "ba"] * 2:
            bed.send(source, target, 1500)
        bed.run(0.1)
        assert all(router.control.ports for router in bed.routers.values())
    assert all(way.queue_drops for way in bed.snapshot().links)


@every_algorithm
def test_hostile_messages_are_handled_or_refused(algorithm):
    fuzzed = fuzz(algorithm, 1, 600)
    assert fuzzed.accepted > 50 and (fuzzed.refused > 50 or registry.find(algorithm).omniscient)
    assert fuzzed.recovered


@pytest.mark.parametrize("kept", [lambda n: {n: 0}, lambda n: [math.nan], lambda n: [0] * 20])
def test_the_fuzzer_catches_a_stranger_nan_and_growth(monkeypatch, kept):
    def on_message(self, port, message):
        vars(self).setdefault("junk", []).append(kept(int.from_bytes(message[1:3])))
        super(Shortest, self).on_message(port, message)

    monkeypatch.setattr(Shortest, "on_message", on_message)
    with pytest.raises((AssertionError, LabError), match=r"unknown router got in|NaN|no bound"):
        fuzz("shortest", 1, 600)


@pytest.mark.parametrize("path", [[1, STRANGER], [1, 3, 1], [1, 3] * 90])
def test_a_trail_blazer_scout_with_an_impossible_path_is_refused(path):
    scout = trail_blazer.encode(0, 1, 4, path=b"".join(map(trail_blazer.ONE_WAY_HOP.pack, path)))
    with pytest.raises(MalformedMessage):
        Bed("kite", "trailblazer").algorithm("b").on_message(0, scout)


@pytest.mark.parametrize("neighbours", [[1], [2, 2], range(2, 3 + link_state.LINKS_PER_PART)])
def test_an_advertisement_with_impossible_links_is_refused(neighbours):
    advertisement = link_state.Advertisement(1, 0, 1, tuple((router, 1) for router in neighbours))
    with pytest.raises(MalformedMessage):
        link_state.decode_update(next(link_state.encode_updates([advertisement.encode(900)])))


def test_antnet_forgets_a_best_time_that_was_seen_on_a_lost_port():
    bed = Bed(topology("a-b a-c b-d c-d"), "antnet")
    table, far = bed.algorithm("a")._table, bed.routers["d"].id
    table.learn(far, 0, 1e-4)
    while table.row(far)[1] < 0.6:
        table.learn(far, 1, 1.01e-4)
    assert table.forget_models(0, [far]) == [far]


def test_scouts_whose_numbers_go_round_in_a_circle_die_out():
    bed = Bed(topology(itertools.combinations("abcd", 2), delay=5), "scout:paths=single")
    source, router = bed.routers["a"].id, bed.algorithm("b")
    latest = int(router.explain(source)[-1].value)
    for third in (1, 2, 3):
        scout = ScoutMessage(source, (latest + third * (SEQUENCES // 3)) % SEQUENCES, 1)
        router.on_message(0, scout.encode(SINGLE_PATH))
        bed.run(0.001)
    bed.run(1)
    before = total(bed, "scouts_sent")
    bed.run(2)
    assert total(bed, "scouts_sent") - before < 100


@pytest.mark.lab
def test_a_real_lab_heals():
    from benchmarks.chaos.real import RealBed, running_lab

    with running_lab(small_network(1, routers=4), registry.DEFAULT, 1) as (lab, stack):
        assert sum(not healing.mended for healing in Chaos(RealBed(lab, stack), 1, 60).run(2)) == 2
