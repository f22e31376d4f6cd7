"""A model of HTB, set as the pacer would set it, gives what a queue with an exact trace gives."""

import itertools
import math
import random
from collections import deque
from statistics import fmean

import pytest
from pytest import approx

from emu.lab.network.following import TICK_S, Follower
from emu.support import shipped
from emu.topology.reading.traces import read_file
from router.queues import QueueStats

STEPS = read_file(shipped.TRACES / "synthetic-cellular.mahimahi", print).steps
START_S, LIMIT = 11.0, 50  # the outage is from 12 to 13.5 s


def exact_delays_s(arrivals_s, size):
    starts_s, free_s = deque(), 0.0
    for time_s in arrivals_s:
        while starts_s and starts_s[0] <= time_s:
            starts_s.popleft()
        if len(starts_s) < LIMIT:
            starts_s.append(max(time_s, free_s))
            free_s = STEPS.finish_s(starts_s[-1], size)
            yield free_s - time_s


def paced_delays_s(arrivals_s, size, follower, tick_s):
    arriving, queue, sent_bytes = deque(arrivals_s), deque(), 0
    now_s = next_tick_s = ready_s = free_s = START_S
    while arriving or queue:
        release_s = max(ready_s, now_s) if queue else math.inf
        now_s = min(next_tick_s, release_s, arriving[0] if arriving else math.inf)
        if now_s == next_tick_s:
            follower.update(now_s, QueueStats(len(queue), size * len(queue), sent_bytes))
            rate_bps = follower.rate_bps()
            limit, next_tick_s = follower.limit(LIMIT, rate_bps), now_s + tick_s
        elif now_s == release_s:
            sent_bytes, ready_s = sent_bytes + size, now_s + 8 * size / rate_bps
            free_s = STEPS.finish_s(max(now_s, free_s), size)
            yield free_s - queue.popleft()
        elif len(queue) < limit:
            queue.append(arriving.popleft())
        else:
            arriving.popleft()


def run(rate_bps, size, tick_s):
    rng, follower = random.Random(1), Follower(STEPS, START_S, QueueStats())
    gaps_s = (rng.expovariate(rate_bps / 8 / size) for _ in range(round(4 * rate_bps / 8 / size)))
    arrivals_s = list(itertools.accumulate(gaps_s, initial=START_S))
    exact, paced = exact_delays_s(arrivals_s, size), paced_delays_s(arrivals_s, size, follower, tick_s)
    return list(exact), list(paced), follower.missed_share()


@pytest.mark.parametrize(("rate_bps", "size"), [(20e6, 1500), (20e6, 500), (1e6, 1000)])
def test_it_keeps_up_with_the_trace_and_keeps_the_queues_size(rate_bps, size):
    exact, paced, missed = run(rate_bps, size, TICK_S)
    assert len(paced) == approx(len(exact), rel=0.01) and missed < 0.002
    assert fmean(paced) == approx(fmean(exact), rel=0.05)


def test_a_pacer_that_is_late_knows_what_it_has_missed():
    exact, paced, missed = run(20e6, 1500, 5 * TICK_S)
    assert missed > 0.02 and missed == approx(1 - len(paced) / len(exact), abs=0.03)
