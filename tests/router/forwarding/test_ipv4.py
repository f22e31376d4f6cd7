"""Checked against scapy, which shares no code with the router."""

from ipaddress import IPv4Address, IPv4Network

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP

from router.forwarding import ip, ipv4

ENDS = {"src": "10.0.0.1", "dst": "10.0.0.2"}
OWN = IPv4Address("10.0.0.9").packed


def test_lowering_the_ttl_keeps_every_possible_checksum_right():
    packet = bytearray(bytes(IP(**ENDS, ttl=9, chksum=0) / UDP()))
    for identifier in range(65536):
        packet[4:6], packet[10:12] = identifier.to_bytes(2), bytes(2)
        packet[10:12] = ipv4.checksum(bytes(packet[:20])).to_bytes(2)
        lowered = ipv4.lower_ttl(bytes(packet))
        assert lowered[8] == 8 and ipv4.checksum(lowered[:20]) == 0
    assert ipv4.lower_ttl(bytes(IP(**ENDS, ttl=9) / UDP())) == bytes(IP(**ENDS, ttl=8) / UDP())


@pytest.mark.parametrize("payload", [b"", b"odd", bytes(1400)])
def test_an_icmp_error_quotes_the_offender(payload):
    offender = bytes(IP(**ENDS, ttl=1) / UDP() / payload)
    header = IP(src="10.0.0.9", dst="10.0.0.1", tos=0xC0, ttl=255, id=0)
    assert ipv4.icmp_error(ipv4.TIME_EXCEEDED, offender, OWN) == bytes(header / ICMP(type=11) / offender[:128])


@pytest.mark.parametrize(
    "offender",
    [
        IP(**ENDS) / ICMP(type=3),
        IP(**ENDS, frag=10, proto=17) / b"later fragment",
        IP(src="10.0.0.1", dst="224.0.0.1") / UDP(),
        IP(src="0.0.0.0", dst="10.0.0.2") / UDP(),
    ],
)
def test_some_packets_get_no_icmp_error(offender):
    assert ipv4.icmp_error(ipv4.UNREACHABLE, bytes(offender), OWN) is None


def test_a_flow_is_its_five_tuple_and_fragments_stay_together():
    def flow(packet):
        return ipv4.flow_of(bytes(packet))

    assert flow(IP(**ENDS, id=1) / TCP(seq=1)) == flow(IP(**ENDS, id=2, ttl=3) / TCP(seq=2) / b"data")
    assert len({flow(IP(**ENDS) / kind(sport=port, dport=1)) for kind in (TCP, UDP) for port in (1, 2)}) == 4
    assert len({flow(piece) for piece in (IP(**ENDS) / UDP() / bytes(range(256))).fragment(64)}) == 1


@given(st.binary(min_size=16, max_size=80), st.integers(0x44, 0x47) | st.integers(0, 255), st.integers(-1, 1))
def test_whatever_passes_as_valid_can_be_handled(rest, first, length_error):
    packet = bytes([first, 0]) + (len(rest) + 4 + length_error).to_bytes(2) + rest
    assert ipv4.is_valid(packet) == (first >> 4 == 4 and 20 <= 4 * (first & 15) <= len(packet) and not length_error)
    if ipv4.is_valid(packet):
        ipv4.flow_of(packet)
        answer = ipv4.icmp_error(ipv4.UNREACHABLE, packet, OWN)
        assert answer is None or ipv4.is_valid(answer)


def test_the_longest_prefix_owns_an_address():
    book = ip.AddressBook({IPv4Network("10.0.0.0/8"): 0, IPv4Network("10.1.2.0/24"): 2})
    assert [book.owner(IPv4Address(a).packed) for a in ("10.1.2.3", "10.1.3.3", "11.0.0.1")] == [2, 0, None]
