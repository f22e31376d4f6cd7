"""The kernel's filters against the Python predicate, on a pair of sockets."""

import contextlib
import ctypes
import random
import socket
import struct
from ipaddress import ip_address

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6

from emu.packets import identity
from emu.packets.filters import Selection
from router import wire
from tests.support import datagram_of

ENDS = {4: {"src": "10.0.0.1", "dst": "10.0.0.2"}, 6: {"src": "fd00::1", "dst": "fd00::2"}}
SELECTION = Selection(*(tuple(ip_address(ends[key]).packed for ends in ENDS.values()) for key in ("src", "dst")), 8)


@contextlib.contextmanager
def filtering(program):
    near, far = socket.socketpair(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    far.setsockopt(socket.SOL_SOCKET, 26, struct.pack("HP", len(program), ctypes.addressof(code)))

    def passes(packet):
        near.send(packet)
        with contextlib.suppress(BlockingIOError):
            return bool(far.recv(1))
        return False

    with near, far:
        yield passes


def packets(version, count):
    """All are of one size, as in a bundle."""
    rng = random.Random(version)
    for _ in range(count):
        header = IPv6(**ENDS[6]) if version == 6 else IP(**ENDS[4], id=rng.getrandbits(16))
        inside = rng.choice([TCP(seq=rng.getrandbits(32), ack=rng.getrandbits(32)), UDP()])
        yield bytes(header / inside / rng.randbytes(100 - len(header / inside)))


def is_taken(packet):
    return SELECTION.takes(identity.identify(packet))


@pytest.mark.parametrize("version", [4, 6])
def test_the_kernel_passes_the_packets_and_bundles_that_are_followed(version):
    own, others = list(packets(version, 200)), list(packets(10 - version, 1))
    taken, left = next(filter(is_taken, own)), next(packet for packet in own if not is_taken(packet))
    assert 10 < sum(map(is_taken, own)) < 40
    with filtering(SELECTION.on_plain_link(version)) as passes:
        assert list(map(passes, own)) == list(map(is_taken, own))
        assert version == 4 or all(passes(bytes(IPv6(**ENDS[6]) / small)) for small in (UDP(), ICMPv6EchoRequest()))

    def bundle(inner):
        outer = bytes(IP() / UDP(dport=wire.DATA_PORT))
        return outer + b"".join(datagram_of(wire.DATA, 1, 2, packet) for packet in inner)

    with filtering(SELECTION.on_router_link(version, True, 0)) as passes:
        assert not passes(bundle([*others, *[left] * 10])) and not passes(bundle(others * 64))
        assert passes(bundle([*others, *[left] * 10, taken])) and passes(bundle([*[left] * 63, taken]))


def test_a_long_ipv6_tcp_packet_is_followed_as_the_segments_that_it_becomes():
    def packet(sequence, size):
        return bytes(
            IPv6(**ENDS[6]) / TCP(seq=sequence % 2**32, ack=77_777, options=[("Timestamp", (5, 6))]) / bytes(size)
        )

    whole, segments = packet(-9000, 40 * 1428), [packet(1428 * index - 9000, 1428) for index in range(40)]
    found = map(identity.identify, identity.tcp_segments(whole[:200], 1428, SELECTION.may_take))
    assert list(found) == [identity.identify(segment) for segment in segments if is_taken(segment)] != []
    with filtering(SELECTION.on_tun(6)) as passes:
        assert passes(whole) and list(map(passes, segments)) == list(map(is_taken, segments))
