"""Measures the TCP streams of an iperf3 test by the counters of the sender's kernel.

iperf3's own count cannot be relied on. From 3.16 it leaves out the last block of each stream, and no version counts
what has arrived beyond a gap. The sender's kernel knows both from the acknowledgements.
"""

import itertools
import time
from collections.abc import Collection, Mapping
from typing import Final, NamedTuple

from emu.lab.traffic.tcp_info import Connection, TcpInfo, TcpReader

MAX_SAMPLES: Final = 5000
"""A long test keeps about this many."""
_OPENING_BYTES: Final = 38
"""What is acknowledged of a stream before its data: the SYN, and the 37 bytes by which iperf3 names its test."""


class Sample(NamedTuple):
    """The counters of all streams together, at one time of the monotonic clock. Bytes are payload."""

    time_s: float
    in_order_bytes: float = 0
    arrived_bytes: float = 0
    """Each byte that has reached the receiver, in order or not, counted once."""
    delivered_bytes: float = 0
    """The same, but counted as often as it has arrived."""
    unacknowledged_bytes: int = 0
    retransmits: int = 0
    busy_us: int = 0
    receive_window_limited_us: int = 0
    send_buffer_limited_us: int = 0
    out_of_buffer: float = 0.0
    """The share of the streams that their send buffers hold back at this moment."""

    @classmethod
    def of(cls, streams: Collection[TcpInfo], time_s: float) -> "Sample":
        in_order_bytes = sum(max(0, stream.acknowledged_bytes - _OPENING_BYTES) for stream in streams)
        arrived_bytes = in_order_bytes + sum(stream.sacked_segments * stream.segment_bytes for stream in streams)
        return cls(
            time_s,
            in_order_bytes,
            arrived_bytes,
            arrived_bytes + sum(stream.duplicate_segments * stream.segment_bytes for stream in streams),
            sum(stream.unacknowledged_segments * stream.segment_bytes for stream in streams),
            sum(stream.retransmits for stream in streams),
            sum(stream.busy_us for stream in streams),
            sum(stream.receive_window_limited_us for stream in streams),
            sum(stream.send_buffer_limited_us for stream in streams),
            sum(stream.is_out_of_buffer for stream in streams) / max(1, len(streams)),
        )


class TcpWatch:
    """Samples a test's streams whenever it is polled, for `seconds` from the first acknowledgement of data."""

    def __init__(self, reader: TcpReader, streams: int, seconds: float) -> None:
        self._reader, self._count, self._seconds = reader, streams, seconds
        self._streams: list[Connection] = []
        self._idle_s = time.monotonic()  # the last time at which no data had been acknowledged
        self._samples: list[Sample] = []
        self.latest: Sample | None = None
        """The last sample with data, which may be from after the measured time."""
        self.closed_s: float | None = None
        """When a stream was first found to have closed."""

    def find_streams(self, connections: Mapping[Connection, TcpInfo]) -> None:
        """Pick the streams from a test's connections. The server sends data only on the other one, for control."""
        if len(connections) > self._count:
            self._streams = [connection for connection, info in connections.items() if not info.received_bytes]

    def poll(self) -> None:
        if self.closed_s is not None:
            return
        if (sample := self._read()) is None:
            self.closed_s = time.monotonic()
        elif not sample.arrived_bytes:
            self._idle_s = sample.time_s
        else:
            self.latest = sample
            if len(self._samples) < 2 or sample.time_s <= self._samples[0].time_s + self._seconds:
                self._keep(sample)

    def _read(self) -> Sample | None:
        """Return the streams' counters, or None if one of them has closed."""
        asked_s = time.monotonic()
        streams = [info for info in map(self._reader.read, self._streams) if info]
        if self._streams and len(streams) < self._count:
            return None
        return Sample.of(streams, (asked_s + time.monotonic()) / 2)

    def _keep(self, sample: Sample) -> None:
        samples = self._samples
        if len(samples) > 2 and samples[-1].time_s - samples[-2].time_s < self._seconds / MAX_SAMPLES:
            samples.pop()
        samples.append(sample)

    def is_over(self) -> bool:
        """Whether the measured time has passed, or a stream has closed."""
        return self.closed_s is not None or (self.latest is not None and self.latest.time_s > self._samples[-1].time_s)

    @property
    def started_s(self) -> float | None:
        """When data was first acknowledged. That was between two polls, so the later rate is used to tell when."""
        if not self._samples:
            return None
        first, last = self._samples[0], self._samples[-1]
        later_bytes = last.arrived_bytes - first.arrived_bytes
        if later_bytes <= 0:
            return self._idle_s
        return max(self._idle_s, first.time_s - (last.time_s - first.time_s) * first.arrived_bytes / later_bytes)

    def samples(self) -> list[Sample]:
        """Return the samples of the measured time, from an empty one at its start. There are none without data."""
        started_s = self.started_s
        return [] if started_s is None else [Sample(started_s), *self._samples]

    def silent_s(self) -> float:
        """For how long nothing had been acknowledged when the measured time ended."""
        last = self._samples[-1]
        same = itertools.takewhile(lambda sample: sample.arrived_bytes == last.arrived_bytes, reversed(self._samples))
        return last.time_s - min(sample.time_s for sample in same)
