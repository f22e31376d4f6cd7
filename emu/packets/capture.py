"""Captures the packets on the links between two nodes, in both directions, as they leave their queues."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import msgspec

from emu.errors import LabError
from emu.lab.client import LabClient
from emu.packets import filters, framing, pcap
from emu.packets.framing import ETHERNET_BYTES
from emu.packets.taps import READ_EVERY_S, Tap, Taps
from emu.support import signals
from emu.topology.model import LinkChange
from router.errors import printable

Ending: TypeAlias = Literal["count", "time", "signal", "reader", "lab"]


class CaptureRequest(msgspec.Struct, frozen=True):
    """What `emu capture` was asked to record, where to write it, and when to stop."""

    a: str
    b: str
    file: str
    inner: bool = False
    count: int | None = None
    seconds: float | None = None
    index: int | None = None
    force: bool = False


class Capture(msgspec.Struct):
    """The summary of a capture: how much was recorded or missed, and why it ended."""

    file: str
    links: list[int]
    packets: int = 0
    bytes: int = 0
    missed: int = 0
    """The frames that the kernel had no room to keep. A GSO bundle counts as one."""
    seconds: float = 0.0
    ended_by: Ending | None = None


def capture(lab: LabClient, request: CaptureRequest, on_start: Callable[[], None] = lambda: None) -> Capture:
    """Record until the requested count or time, a signal, the end of the lab, or the exit of the pipe's reader."""
    if request.inner:
        lab.require_own_routers("--inner")
    a, b = lab.resolve(request.a), lab.resolve(request.b)
    result = Capture(request.file, lab.topology.select(LinkChange(a, b, index=request.index)))
    with contextlib.ExitStack() as stack:
        taps = stack.enter_context(Taps(lab))
        ends = [lab.plan.ends[index][0] for index in result.links]
        opened = [taps.open(end.node, end.interface, filters.NOTHING) for end in ends]
        output = stack.enter_context(pcap.open_output(request.file, request.force))
        recorder = _Recorder(request, result, taps, opened, {a, b} <= lab.plan.routers.keys())
        try:
            recorder.run(output, stack.enter_context(signals.noted()), on_start)
        except BrokenPipeError:
            recorder.stop("reader")
        except OSError as error:
            raise LabError(f"cannot write {printable(request.file)}: {error.strerror}") from error
    return result


class _Recorder:
    """Copies frames from the taps to the pcap output. `encapsulated` is true for a link between two routers."""

    def __init__(self, request: CaptureRequest, result: Capture, taps: Taps, opened: Sequence[Tap], encapsulated: bool):
        self._request, self._result, self._taps, self._opened, self._encapsulated = (
            request,
            result,
            taps,
            opened,
            encapsulated,
        )
        self._missed_before: dict[Tap, int] = {}
        self._started_s = time.monotonic()

    def run(self, output: pcap.Output, signalled: Callable[[], bool], on_start: Callable[[], None]) -> None:
        result = self._result
        for tap in self._opened:
            tap.filter(filters.EVERYTHING)
        on_start()
        pending = memoryview(pcap.header(pcap.RAW_IP if self._request.inner else pcap.ETHERNET))
        while True:
            if signalled():
                self.stop("signal")
            elif time.monotonic() - self._started_s >= (self._request.seconds or math.inf):
                self.stop("time")
            elif self._taps.lab_has_stopped():
                self.stop("lab")
            if pending:
                taken = output.offer(pending, 0.2)
                pending = pending[taken:]
                if not taken and signalled():
                    return self.stop("signal")
            elif result.packets == self._request.count:
                return
            elif (records := self._read()) is not None:
                pending = memoryview(records)
            elif result.ended_by:
                return
            elif output.reader_has_gone():
                self.stop("reader")
            else:
                time.sleep(READ_EVERY_S)

    def stop(self, why: Ending) -> None:
        """Stop capturing new frames. Those that the kernel has already queued can still be read."""
        if self._result.ended_by is None:
            for tap in self._opened:
                tap.filter(filters.NOTHING)
            self._result.ended_by, self._result.seconds = why, time.monotonic() - self._started_s
            self._result.missed = self._taps.missed()

    def _read(self) -> bytes | None:
        result, records = self._result, []
        frames = sorted(self._taps.read(), key=lambda found: found[1].time_ns)
        for tap, frame in frames:
            self._missed_before[tap] = frame.missed_before
            for packet in self._packets(frame.data):
                records.append(pcap.record(frame.time_ns, packet))
                result.packets += 1
                result.bytes += len(packet)
                if result.packets == self._request.count:
                    self.stop("count")
                    result.missed = sum(self._missed_before.values())  # frames missed after this one do not matter
                    return b"".join(records)
        if frames and len(frames) < 64:
            time.sleep(READ_EVERY_S)
        return b"".join(records) if frames else None

    def _packets(self, frame: bytes) -> list[bytes]:
        ethernet, packet = frame[:ETHERNET_BYTES], frame[ETHERNET_BYTES:]
        if not ethernet.endswith(framing.IPV4 if self._encapsulated else (framing.IPV4, framing.IPV6)):
            return [] if self._request.inner else [frame]
        if self._request.inner:
            return framing.inner_packets(packet) if self._encapsulated else [packet]
        return [ethernet + outer for outer in framing.wire_packets(packet)] if self._encapsulated else [frame]
