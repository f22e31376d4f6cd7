"""Computes when a packet that has left a tc queue is due at the far end of the emulated wire.

HTB lets a packet go when its transmission would *start*, and after a pause lets a small burst go at
once. The delay line adds what is missing: transmission time, the spacing of a burst, and propagation.
It must not act as a second queue. So spacing never delays a packet by more than HTB can have run ahead,
and packets are dropped only by the wire's loss rate.

A link with a trace is the exception. The lab keeps HTB a little ahead of the trace, and the delay line gives each
packet the very time that the trace allows it, even if that lies beyond an outage.
"""

import random

from router.config import Wire
from router.link_trace import Steps


def chance_of_loss(loss: float, burst: float, after_loss: bool) -> float:
    """Gilbert's model: a run of losses ends with the chance 1 / `burst`, and starts as often as `loss` requires."""
    if not burst or loss >= 1:
        return loss
    return 1 - 1 / burst if after_loss else loss / (1 - loss) / burst


class DelayLine:
    """Emulates the transmission time, the propagation delay, the jitter and the loss of one direction of a link."""

    def __init__(self, wire: Wire, rng: random.Random, has_bursts: bool = True) -> None:
        """Without `has_bursts`, packets are lost independently, whatever the wire's `loss_burst`."""
        self._random, self._has_bursts, self._after_loss = rng.random, has_bursts, False
        self._free_s = self._last_due_s = self._byte_s = 0.0
        self._held_s = self._busy_until_s = 0.0
        self.configure(wire)

    def configure(self, wire: Wire) -> None:
        self._delay_s, self._jitter_s, self._queue_s = wire.delay_s, wire.jitter_s, wire.queue_s
        self._loss, self._loss_burst = wire.loss, wire.loss_burst * self._has_bursts
        self._is_blackhole = wire.loss >= 1
        self._steps = wire.trace.steps if wire.trace and wire.trace_start_s is not None else None
        self._trace_start_s = wire.trace_start_s or 0.0
        self._rates = self._steps if self._steps and self._steps.has_rate else None
        byte_s = 8 / wire.rate_bps if wire.rate_bps else 0.0
        if byte_s != self._byte_s:  # what was worked out for a host at the old rate no longer holds
            self._byte_s, self._held_s, self._busy_until_s = byte_s, 0.0, 0.0
        self._max_lead_s = wire.burst_s

    @property
    def may_stall(self) -> bool:
        """Whether an outage can hold packets up."""
        return self._rates is not None

    def loses(self) -> bool:
        """Draw whether the wire loses the next packet."""
        loss = self._loss
        self._after_loss = loss > 0 and self._random() < chance_of_loss(loss, self._loss_burst, self._after_loss)
        return self._after_loss

    def due_after_queue(self, left_queue_s: float, size_bytes: int, late_s: float) -> float:
        """The arrival time of a packet that the previous router forwarded `late_s` too late.

        The lateness is taken off this link's delay, unless the wire was busy and the packet would have waited anyway.
        """
        if self._rates:
            self._free_s = self._finish_s(self._rates, max(left_queue_s - late_s, self._free_s), size_bytes)
        else:
            start_s = max(left_queue_s - late_s, min(self._free_s, left_queue_s + self._max_lead_s))
            self._free_s = start_s + size_bytes * self._byte_s
        return self._arrival_s(self._free_s)

    def due_before_queue(self, ready_s: float, size_bytes: int) -> float:
        """When to queue a packet for a host, which has no delay line of its own.

        Its transmission time has to be added before the queue. Small packets behind a large one are held back as long
        as that one was, until the link falls idle. Otherwise they would reach the queue in a burst, and overflow it.
        The first part of any wait for the link is spent here too, since HTB's burst takes that much off it.

        Under a trace, a packet is held for as long as it would take on an idle link, which is until an outage is over.
        """
        if self._rates:
            return self._arrival_s(self._finish_s(self._rates, ready_s, size_bytes))
        sending_s = size_bytes * self._byte_s
        self._held_s = max(sending_s, self._held_s - max(0.0, ready_s - self._busy_until_s))
        start_s = max(ready_s, self._busy_until_s)
        self._busy_until_s = min(start_s, ready_s + self._queue_s) + sending_s
        return self._arrival_s(min(start_s, ready_s + self._max_lead_s) + self._held_s)

    def take_back(self, size_bytes: int) -> None:
        """Note that the queue has refused a packet from `due_before_queue`, which so takes none of the link's time."""
        self._busy_until_s -= size_bytes * self._byte_s

    def _finish_s(self, steps: Steps, start_s: float, size_bytes: int) -> float:
        return self._trace_start_s + steps.finish_s(start_s - self._trace_start_s, size_bytes)

    def _arrival_s(self, sent_s: float) -> float:
        """Add the delay to the end of a transmission. No packet overtakes another."""
        if self._steps:
            self._delay_s = self._steps.at("delay_s", sent_s - self._trace_start_s, self._delay_s)
            if not self._is_blackhole:
                self._loss = self._steps.at("loss", sent_s - self._trace_start_s, self._loss)
        due_s = sent_s + self._delay_s
        if self._jitter_s:
            due_s += self._jitter_s * (2 * self._random() - 1)
        self._last_due_s = max(due_s, self._last_due_s)
        return self._last_due_s
