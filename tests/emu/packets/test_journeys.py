"""The analysis of a trace, from synthetic sightings."""

import struct

import pytest

from emu.packets.filters import Selection
from emu.packets.tracing.journeys import Sample, Sighting
from emu.packets.tracing.paths import JourneyAnalyser
from tests.support import Bed, topology

SOURCE, TARGET = bytes([10, 0, 0, 1]), bytes([10, 0, 0, 3])
PAIR = Selection((SOURCE,), (TARGET,))


@pytest.fixture
def bed():
    return Bed(topology("a-b b-c a-b"), "shortest")


def packet(number):
    return struct.pack("!BBHHHBBH", 0x45, 0, 28, number, 0, 64, 17, 0) + SOURCE + TARGET + bytes(8)


def follow(sample, bed, number, ways, arrives=True, start_ms=0, ttl=64):
    """Each step takes a millisecond, and the taps are read in the wrong order."""
    seen = [Sighting(0, None, first=True)]
    seen += [Sighting(0, bed.plan.ends[link][side], hops, ttl) for hops, (link, side) in enumerate(ways, 1)]
    seen += [Sighting(0, None, last=True)] * arrives
    for step, sighting in reversed(list(enumerate(seen))):
        sample.add(packet(number), sighting._replace(time_ns=(start_ms + step) * 10**6))


def analyse(bed, sample, before=None, slowdown=1.0):
    found = JourneyAnalyser(bed.plan, "a", "c", before or bed.snapshot(), bed.snapshot(), slowdown)
    return found.traffic(17, False, list(sample.journeys()), {})


def test_loops_and_parallel_links_are_paths_of_their_own(bed):
    sample = Sample(PAIR)
    for number in (1, 2, 3):
        follow(sample, bed, number, [(2, 0), (1, 0)])
    follow(sample, bed, 1, [(0, 0), (2, 1), (0, 0), (1, 0)], start_ms=900)  # its identification has wrapped around
    found = [(p.nodes, p.links, p.loop, p.share, p.delay_ms["mean"]) for p in analyse(bed, sample, slowdown=2).paths]
    assert found == [(list("abc"), [2, 1], False, 0.75, 1.5), (list("ababc"), [0, 2, 0, 1], True, 0.25, 2.5)]


def test_drops_have_a_place_and_a_reason(bed):
    sample, before = Sample(PAIR), bed.snapshot()
    bed.link("b", "c", bandwidth="1Mbit", queue=2)
    bed.stream("a", "c", 5e6, 0.05)
    follow(sample, bed, 1, [(0, 0)], arrives=False)
    follow(sample, bed, 2, [(0, 0)], arrives=False, ttl=1)
    follow(sample, bed, 3, [(0, 0), (0, 1)] * 16, arrives=False)
    follow(sample, bed, 4, [], arrives=False)
    assert [(drop.nodes[-1], drop.reasons, drop.queues, drop.share) for drop in analyse(bed, sample, before).drops] == [
        ("b", ["queue"], ["c"], 0.25),
        ("b", ["ttl"], [], 0.25),
        ("a", ["hop_limit"], [], 0.25),
        ("a", ["unexplained"], [], 0.25),
    ]


def test_packets_that_a_tap_missed_or_that_are_alike_make_no_path(bed):
    sample = Sample(PAIR)
    follow(sample, bed, 1, [(1, 0)])
    follow(sample, bed, 2, [(0, 0)])
    for start_ms in (0, 1):
        follow(sample, bed, 0, [(0, 0), (1, 0)], start_ms=start_ms)
    assert [journey.has_gap("a", "c") for journey in sample.journeys()] == [True, True] and sample.duplicates() == 2


def test_thinning_is_even_and_blind_to_a_period(bed):
    sample = Sample(PAIR)
    for number in range(1, 4001):
        follow(sample, bed, number, [(2 * (number % 2), 0), (1, 0)])
    for _ in range(3):
        sample.halve()
    assert sample.departures == pytest.approx(500, abs=10)
    assert [path.share for path in analyse(bed, sample).paths] == pytest.approx([0.5, 0.5], abs=0.02)
