"""When a UDP flow sends, and how much. A seed gives the same packets to every algorithm and to both engines."""

import functools
import math
import random
from bisect import bisect_right

from emu.scenario.flow import MIN_PACKET_BYTES, Flow, Stimulus
from emu.support import background
from router.wire import MAX_PAYLOAD


class Schedule:
    """Steps through a flow's packets. After `advance`, `time_s` and `size_bytes` are the next one's."""

    def __init__(self, flow: Flow, index: int, seed: int) -> None:
        self._flow, self._stimulus = flow, flow.stimulus
        self._rng = random.Random(f"{seed}/flow/{index}")
        self._random = self._rng.random
        self._gap_s, self.size_bytes = 8 * flow.size_bytes / flow.rate_bps, flow.size_bytes
        self._is_steady = flow.shape in ("cbr", "pareto")
        self._least_bytes = least_bytes = MIN_PACKET_BYTES + flow.extra_header_bytes
        self._size_scale = exponential_scale(flow.size_bytes, least_bytes) if flow.shape == "exponential" else 0.0
        # A random phase, or flows that start together would stay in step for good.
        self._wait_s = self._gap_s * (self._random() if self._is_steady else self._exponential())
        self.time_s = self._burst_end_s = 0.0
        self._start_burst(flow.start_s)

    def advance(self) -> bool:
        """Move on to the next packet, and tell whether there is one."""
        while True:
            if self._stimulus is None:
                next_s = self.time_s + self._wait_s
            else:
                next_s = stimulated(self.time_s, self._wait_s, self._stimulus)
            if next_s < self._burst_end_s:
                break
            # The rest of the wait is left for the next burst.
            self._wait_s *= (next_s - self._burst_end_s) / (next_s - self.time_s) if next_s > self.time_s else 0.0
            if self._burst_end_s >= self._flow.stop_s:
                return False
            self._start_burst(self._burst_end_s + self._pareto(self._flow.off_s))
        self.time_s = next_s
        if self._size_scale:
            self.size_bytes = min(MAX_PAYLOAD, self._least_bytes + round(self._size_scale * self._exponential()))
        self._wait_s = self._gap_s if self._is_steady else self._gap_s * self._exponential()
        return True

    def count_between(self, edges_s: list[float]) -> dict[int, float]:
        """Count the packets from each of these times to the next, in packets of the flow's mean size."""
        found: dict[int, float] = {}
        mean_bytes, is_left, unchecked = self._flow.size_bytes, self.advance(), 0
        while is_left and self.time_s < edges_s[-1]:
            period = bisect_right(edges_s, self.time_s)
            end_s, count = edges_s[period], 0.0
            while is_left and self.time_s < end_s:
                count += self.size_bytes / mean_bytes
                is_left = self.advance()
                if (unchecked := unchecked + 1) == 100_000:
                    unchecked = 0
                    background.checkpoint()  # compiled code lets other threads run only when it calls Python
            found[period - 1] = count
        return found

    def _start_burst(self, start_s: float) -> None:
        """Only a pareto flow has more than one burst."""
        flow, self.time_s = self._flow, start_s
        is_bursty = flow.shape == "pareto"
        self._burst_end_s = min(flow.stop_s, start_s + self._pareto(flow.on_s)) if is_bursty else flow.stop_s

    def _exponential(self) -> float:
        return -math.log(1.0 - self._random())

    def _pareto(self, mean_s: float) -> float:
        tail = self._flow.tail
        return mean_s * ((tail - 1) / tail) * self._rng.paretovariate(tail)


def stimulated(time_s: float, wait_s: float, stimulus: Stimulus) -> float:
    """When a wait ends, if it passes as much faster as the stimulus raises the rate."""
    factor = stimulus.factor
    for start_s, end_s, first, last in (
        (0.0, stimulus.rise_s, 1.0, 1.0),
        (stimulus.rise_s, stimulus.full_s, 1.0, factor),
        (stimulus.full_s, stimulus.end_s, factor, factor),
    ):
        if time_s >= end_s:
            continue
        slope = (last - first) / (end_s - start_s)
        speed = first + slope * (time_s - start_s)
        passes_s = (speed + last) / 2 * (end_s - time_s)
        if wait_s <= passes_s:
            return time_s + 2 * wait_s / (speed + math.sqrt(speed * speed + 2 * slope * wait_s))
        time_s, wait_s = end_s, wait_s - passes_s
    return time_s + wait_s


@functools.cache
def exponential_scale(mean_bytes: int, least_bytes: int = MIN_PACKET_BYTES) -> float:
    """Sizes are the least packet plus an exponential, cut off at 1500. This scale keeps their mean as asked."""
    room, low, high = MAX_PAYLOAD - least_bytes, 1e-9, 1e9
    for _ in range(80):
        scale = math.sqrt(low * high)
        too_small = -scale * math.expm1(-room / scale) < mean_bytes - least_bytes
        low, high = (scale, high) if too_small else (low, scale)
    return scale
