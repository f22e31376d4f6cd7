import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment
from scapy.layers.l2 import Ether
from scapy.utils import PcapNgWriter

from emu.errors import InputError
from emu.packets import framing, layers, pcap
from emu.packets import messages as m
from emu.packets.decode import Decoder
from emu.packets.reader import Captured, open_capture
from emu.views import frames
from router import wire
from tests.support import datagram_of, emu

ETHERNET = bytes(12) + b"\x08\x00"
INNER = IP(src="10.0.0.5", dst="10.0.0.4") / UDP(sport=4000, dport=5201) / bytes(12)
HEADER = layers.Datagram(source=1, destination=4)


def outer(datagram):
    return bytes(IP(src="10.128.0.0", dst="10.128.0.1") / UDP(sport=7840, dport=7840) / bytes(datagram))


def file_of(*datagrams):
    records = (pcap.record(10**9 + 1500_000 * n, ETHERNET + outer(d)) for n, d in enumerate(datagrams))
    return pcap.header(pcap.ETHERNET) + b"".join(records)


def text(data, link_type=pcap.RAW_IP, names=None):
    entries = Decoder(names or {}, (), True).frames([Captured(0, link_type, data, len(data))])
    return "\n".join(line for entry in entries for line in frames.lines(entry))


def test_ipv6_is_decoded_inside_and_outside_and_wherever_it_is_cut():
    inner = IPv6(src="fd00::5", dst="fd00::4") / IPv6ExtHdrDestOpt() / IPv6ExtHdrFragment(m=1) / UDP(sport=1, dport=2)
    datagram = HEADER / layers.Data(packet=inner, riders=[layers.Rider(message=m.BackPacket())])
    packet = bytes(IPv6(src="fe80::1", dst="fe80::2") / UDP(sport=7840, dport=7840) / datagram)
    first, rider = (" ".join(line.split()) for line in text(packet).splitlines())
    assert first.startswith("1 0.000000 fe80::1 > fe80::2") and rider.startswith("rider")
    assert first.endswith("UDP [fd00::5]:1 > [fd00::4]:2 bytes=64 ttl=64 fragment_at=0")
    assert all(text(whole[:size]) for whole in (packet, bytes(inner)) for size in range(len(whole)))


def test_a_pipe_that_is_swapped_for_a_link_is_not_written_through(tmp_path, monkeypatch):
    (tmp_path / "other").write_text("kept")
    (tmp_path / "pipe").symlink_to("other")
    monkeypatch.setattr(pcap.Path, "is_fifo", lambda _: True)
    with pytest.raises(InputError, match="exists"), pcap.open_output(str(tmp_path / "pipe"), force=True):
        pass


def test_the_command_prints_riders_and_nested_records(tmp_path):
    rider = layers.Rider(message=m.MultiPathScout(source=2, sequence=7, cost=1_500_000, path_id=0x12 << 56))
    data = layers.Datagram(source=1, destination=4, hops=1, label_kind=1, label=3)
    update = m.LinkStateUpdate(advertisements=[m.Advertisement(origin=2, links=[m.Link(neighbour=4)])])
    path = tmp_path / "link.pcap"
    path.write_bytes(file_of(data / layers.Data(packet=INNER, riders=[rider]), HEADER / update))
    assert [" ".join(line.split()) for line in emu("decode", path, "--topology", "kite").stdout.splitlines()] == [
        "1 0.000000 10.128.0.0 > 10.128.0.1 a → d data, hop 1, by way of c:"
        " UDP 10.0.0.5:4000 > 10.0.0.4:5201 bytes=40 ttl=64",
        "rider: multi-path scout source=b sequence=7 cost=1.5 path_id=1.2",
        "2 0.001500 10.128.0.0 > 10.128.0.1 a → d link-state update",
        "origin=b part=0 sequence=0 lifetime_s=900",
        "neighbour=d cost=1",
    ]
    path.write_bytes(path.read_bytes()[:-3])
    with path.open("rb") as stream:
        done = emu("decode", "-", "--json", status=2, stdin=stream)
    assert [entry["riders"][0]["cost"] for entry in json.loads(done.stdout)["packets"]] == [1_500_000]
    assert "after packet 1: the file is cut short" in done.stderr


def test_pcapng_and_gzip_are_read_and_no_cut_passes_for_an_end(tmp_path):
    path, whole = tmp_path / "file", file_of(HEADER / layers.Hello())

    def read(content):
        path.write_bytes(content)
        with open_capture(str(path)) as captured:
            return [(frame.time_ns, frame.data) for frame in captured]

    frame = Ether(read(whole)[0][1])
    frame.time = 1
    with PcapNgWriter(str(path)) as writer:
        writer.write(frame)
    newer = path.read_bytes()
    assert read(newer) == read(gzip.compress(whole)) == [(10**9, bytes(frame))]
    assert read(whole[:24]) == []
    cuts = [whole[:size] for size in range(len(whole)) if size != 24] + [newer[:-size] for size in range(1, 120)]
    for content in (*cuts, gzip.compress(whole)[:-12], b"some text that is no capture"):
        with pytest.raises(InputError, match=r"not a pcap|cut short"):
            read(content)


@pytest.mark.parametrize(
    ("datagram", "words"),
    [
        (b"\x09" + bytes(40), "malformed: version 9"),
        (HEADER / m.Message(type=200, data=b"\xab"), "unknown message  type=200 data=ab"),
        (bytes(HEADER / m.BackPacket())[:-4], "Q-routing back packet  malformed="),
        (bytes(HEADER / m.BackwardAnt(stack=[m.Visit(router=1)]))[:-4], "malformed=00010000"),
        (HEADER / m.LinkStateUpdate(advertisements=[m.Advertisement(count=2)]), "malformed=0 of 2 links"),
        (HEADER / layers.Data(packet=INNER) / b"\x09\x0c", "rider: message  malformed=090c"),
        (HEADER / layers.Probe(clock_ns=5, size=1400, zeros=bytes(3)), "probe  clock_ns=5 size=1400 zeros=3"),
    ],
)
def test_odd_datagrams_are_called_what_they_are(datagram, words):
    assert words in text(outer(datagram))


def test_names_stay_text():
    assert r"\x1b[2J → 4" in text(outer(HEADER / layers.Hello()), names={1: "\x1b[2J"})


starts = [b"", *(datagram_of(kind, 1, 2, b"") for kind in range(6)), bytes(HEADER / layers.Data(packet=INNER))]
starts += [datagram_of(wire.MESSAGE, 1, 2, bytes([kind])) for kind in m.BY_TYPE]
starts += [datagram_of(wire.DATA, 1, 2, start) for start in (b"\x45\x00\x00\x28", b"\x46\x00\x00\x18")]


@settings(max_examples=250)
@given(st.sampled_from(starts), st.binary(max_size=8) | st.binary(min_size=20, max_size=80), st.integers(0, 120))
def test_any_bytes_survive(start, rest, cut):
    assert bytes(layers.Datagram(start + rest)) == start + rest or not start + rest
    packet = outer(start + rest)
    for data, link_type in ((packet, 101), (packet[:cut], 101), (b"\x45" + rest, 101), (rest, 1), (rest, 9)):
        assert text(data, link_type)
        json.dumps(list(Decoder({}, (), False).frames([Captured(None, link_type, data, 99)])), allow_nan=False)


def test_a_bundle_is_cut_into_packets_as_a_wire_would_carry_them():
    inner = [bytes(INNER / bytes(size)) for size in (101, 101, 7)]
    parts = [datagram_of(wire.DATA, 1, 4, packet) for packet in inner]
    bundle = outer(b"".join(parts))
    assert framing.inner_packets(bundle) == inner and text(bundle).count("data, hop") == 3
    wanted = [IP(src="10.128.0.0", dst="10.128.0.1", id=n) / UDP(sport=7840, dport=7840) for n in (1, 2, 3)]
    assert list(framing.wire_packets(bundle)) == [bytes(head / part) for head, part in zip(wanted, parts, strict=True)]
    with_riders = parts[0] + b"\x02\x00\x01" * 30  # these riders begin with the same bytes as a header
    assert framing.datagrams(outer(with_riders)) == [with_riders]
