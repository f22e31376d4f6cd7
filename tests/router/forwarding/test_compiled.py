"""The compiled forwarder against the Python one, and against scapy."""

import contextlib
import os
import random
import struct

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, TCP, UDP

from router import wire
from router.config import Wire
from router.forwarding import ip, ipv4, selection
from router.forwarding.delay_line import DelayLine
from router.forwarding.table import Resequencing, Route, Traffic
from tests.router.forwarding.rig import PORTS, TUN, Rig, config, random_change, random_frame, random_trace
from tests.support import datagram_of

pytestmark = pytest.mark.skipif(not selection.is_compiled() and not os.environ.get("CI"), reason="it was not built")


def counted(rig):
    own, ports, hosts = msgspec.to_builtins(rig.forwarder.counters())
    ports = [port | {"bundled": 0} for port in ports]  # only the compiled forwarder sends fragments in one batch
    return own | {"lateness": sum(own["lateness"])}, ports, hosts, rig.tables.volumes(), rig.upcalls


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0.0, 0.2]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([Traffic(0), Traffic.TCP, Traffic.ALL]),
)
def test_both_forwarders_decide_and_count_alike(seed, loss, unlimited, varying, ordered):
    resequencing = Resequencing(ordered, 4, 1e6, 1e6)
    rng, settings = random.Random(seed), config(seed, loss, unlimited, varying)
    with (
        contextlib.closing(Rig("python", settings, resequencing)) as python,
        contextlib.closing(Rig("compiled", settings, resequencing)) as compiled,
    ):
        for step in range(150):
            if step < 12 or rng.random() < 0.15:
                method, *arguments = random_change(rng)
                assert getattr(python.tables, method)(*arguments) == getattr(compiled.tables, method)(*arguments)
            elif python.forwarder.counters()[0].icmp_sent < ip.ICMP_BURST - 1:  # beyond it, timing decides
                frame = random_frame(rng)
                assert python.feed(*frame) == compiled.feed(*frame)
        assert counted(python) == counted(compiled)
        assert sum(sum(port["sent"]) for port in counted(compiled)[1]) + sum(counted(compiled)[0]["delivered"])


@given(st.integers(0, 2**32), st.booleans())
def test_both_delay_lines_give_the_same_times_and_losses(seed, to_host):
    from router.forwarding.compiled.core import cross_wire

    rng = random.Random(seed)
    emulated = Wire(
        *(rng.choice([None, 2e6]), 0.02, rng.choice([0, 0.2, 1])),
        jitter_s=rng.choice([0, 0.01]),
        loss_burst=rng.choice([0, 1, 4]),
        trace=rng.choice([None, random_trace(rng, 0.04)]),
        trace_start_s=rng.choice([None, 1e5, 1e5 + 0.5]),
        queue_s=rng.choice([0.01, 3600]),
    )
    packets = sorted((1e5 + rng.random(), rng.choice([0, 40, 1500])) for _ in range(200))
    line = DelayLine(emulated, random.Random(seed))
    python = [(line.due_before_queue(*p) if to_host else line.due_after_queue(*p, 0), line.loses()) for p in packets]
    assert cross_wire(emulated, random.Random(seed), packets, to_host) == python


@pytest.mark.parametrize("kind", ["python", "compiled"])
def test_icmp_errors_are_limited(kind):
    with contextlib.closing(Rig(kind, config())) as rig:
        packet = bytes(IP(src="10.1.0.1", dst="10.2.0.1") / UDP())
        assert ip.ICMP_BURST - 1 <= sum(len(rig.feed(TUN, packet)) for _ in range(1000)) < 200


def segments(payload, size, **ends):
    options = [("NOP", None), ("NOP", None), ("Timestamp", (5, 6))]
    for index, start in enumerate(range(0, len(payload), size)):
        flags = "PA" if start + size >= len(payload) else "A"
        tcp = TCP(seq=(2**32 - 3000 + start) % 2**32, flags=flags, options=options)
        yield IP(id=(65534 + index) % 65536, flags="DF", **ends) / tcp / payload[start : start + size]


@pytest.mark.parametrize("unlimited", [False, True])
def test_a_long_tcp_packet_leaves_as_the_segments_that_the_kernel_would_make(unlimited):
    payload, ends = random.Random(1).randbytes(20_001), {"src": "10.1.0.1", "dst": "10.2.0.1"}
    (whole,) = segments(payload, len(payload), **ends)
    with contextlib.closing(Rig("compiled", config(unlimited=unlimited))) as rig:
        rig.tables.install(2, Route({1: 1.0}, "packet", 1), Traffic.ALL)
        out = rig.feed(TUN, bytes(whole), struct.pack("BBHHHH", 1, 1, 52, 1448, 20, 16))
        assert [frame[wire.HEADER.size - 2 :] for _, frame in out] == [
            bytes(segment) for segment in segments(payload, 1448, **ends)
        ]
        port = rig.forwarder.counters()[1][1]
        assert (sum(port.sent), port.bundled) == (14, 13 if unlimited else 0)


def test_a_checksum_that_the_kernel_left_undone_is_finished():
    packet = bytes(IP(src="10.1.0.1", dst="10.2.0.1") / UDP() / b"odd")
    pseudo = ipv4.checksum(packet[12:20] + struct.pack("!HH", 17, 11)) ^ 0xFFFF
    with contextlib.closing(Rig("compiled", config())) as rig:
        rig.tables.install(2, Route({0: 1.0}, "packet", 1), Traffic.ALL)
        undone = packet[:26] + pseudo.to_bytes(2) + packet[28:]
        assert rig.feed(TUN, undone, struct.pack("BBHHHH", 1, 0, 0, 0, 20, 6))[0][1][wire.HEADER.size - 2 :] == packet


def test_only_intact_consecutive_segments_are_joined():
    payload = random.Random(1).randbytes(7000)
    packets = [bytearray(bytes(segment)) for segment in segments(payload, 1000, src="10.2.0.1", dst="10.1.0.1")]
    packets[4][-1] ^= 1
    with contextlib.closing(Rig("compiled", config(unlimited=True))) as rig:
        port = rig.devices[0]
        for packet in (*packets[:2], *packets[3:]):
            port.far.sendto(datagram_of(wire.DATA, 2, 1, packet), port.near.getsockname())
        written = [frame for _, frame in rig.feed(PORTS + 1, b"")]
    assert (
        [(frame[1], frame[62:]) for frame in written]
        == [
            (1, payload[:2000]),
            (0, payload[3000:4000]),
            (0, bytes(packets[4][52:])),  # alone, so that the kernel checks it
            (1, payload[5000:]),
        ]
    )


def test_full_delay_lines_drop_and_count():
    slow = msgspec.structs.replace(config().ports[0], incoming=Wire(delay_s=1000))
    frame = datagram_of(wire.DATA, 2, 3, bytes(IP(dst="10.3.0.1") / UDP() / bytes(1472)))
    with contextlib.closing(Rig("compiled", config())) as rig:
        rig.forwarder.configure_port(0, slow)
        for _ in range(170_000):
            rig.forwarder.core.feed(0, frame)
        assert 1000 < sum(rig.forwarder.counters()[0].drops["overload"]) < 20_000
    with contextlib.closing(Rig("python", config())) as rig:
        rig.forwarder._timers.is_full = lambda: True
        assert rig.feed(0, frame) == [] and sum(rig.forwarder.counters()[0].drops["overload"]) == 1
