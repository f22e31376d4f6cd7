"""What our forwarder does beside forwarding, as tc programs on each interface.

They count packets by protocol, which the kernel's own counters do not; put OSPF and BFD in the priority queue; and
lose packets at the far end of a lossy wire, once they have used the link.
"""

import os
import socket
from enum import IntEnum
from typing import Final

from emu.errors import LabError
from emu.lab.bird import ebpf
from emu.lab.bird.ebpf import Code, Op, Step
from emu.lab.machine import namespace
from emu.topology.limits import LINK_NETWORK
from emu.topology.plan import NodePlan, Plan
from router.forwarding.counters import OTHER, TCP, UDP
from router.linux.tc import CONTROL_CLASS

ENTRY: Final = "ant1"
"""Where the packets of a router's own applications come in."""
CONTROL: Final = 3
"""The kind of a packet for a multicast group or for a link's own address. The others are UDP, TCP and OTHER."""
KINDS: Final = 4


class Count(IntEnum):
    """What the hooks count. The first two are for packets entering a queue, and the rest for packets arriving."""

    OFFERED = 0
    OFFERED_BYTES = 1
    UNHEARD = 2  # the router is stopped
    LOST = 3
    OWN = 4
    EXPIRED = 5
    ONWARD = 6


_LOSS: Final = KINDS * len(Count)
_STOPPED: Final = _LOSS + 1
_WORDS: Final = _LOSS + 2

_PACKET, _WORDS_AT, _KIND_AT, _KIND, _STACK = 6, 7, 8, 9, 10  # registers that calls leave alone
_LENGTH, _ETHERTYPE, _PRIORITY = 0, 16, 32  # in struct __sk_buff
_HEADER, _TTL, _PROTOCOL, _DESTINATION = -24, -16, -15, -8  # the IP header's copy on the stack
_RANDOM, _STORE_BYTES, _MEND_CHECKSUM, _LOAD_BYTES = 7, 9, 10, 26  # the kernel's helpers
_PASS, _DROP = 0, 2
_ETHERNET_BYTES: Final = 14
_LINK_BITS: Final = 32 - LINK_NETWORK.prefixlen
_LAST_UNICAST: Final = 0xDFFF_FFFF
_INGRESS, _EGRESS = "ffff:fff2", "ffff:fff3"


def _copy_bytes(helper: int, in_header: int, length: int) -> Code:
    """Between the packet's IP header and its copy."""
    return [
        Step(Op.COPY, 1, _PACKET),
        Step(Op.SET, 2, value=_ETHERNET_BYTES + in_header),
        Step(Op.COPY, 3, _STACK),
        Step(Op.ADD, 3, value=_HEADER + in_header),
        Step(Op.SET, 4, value=length),
        Step(Op.SET, 5, value=0),
        Step(Op.CALL, value=helper),
    ]


def _classify(address: Code) -> Code:
    code: Code = [
        Step(Op.COPY, _PACKET, 1),
        *address,
        *_copy_bytes(_LOAD_BYTES, 0, 20),
        Step(Op.SET, _KIND, value=CONTROL),
        Step(Op.COPY, _KIND_AT, _WORDS_AT),
        Step(Op.ADD, _KIND_AT, value=8 * CONTROL),
        Step(Op.LOAD_32, 1, _PACKET, _ETHERTYPE),
        Step(Op.IF_UNEQUAL, 1, 0, "classified", socket.htons(0x0800)),
        Step(Op.LOAD_32, 1, _STACK, _DESTINATION),
        Step(Op.FROM_NETWORK_ORDER, 1, value=32),
        Step(Op.SHIFT_RIGHT, 1, value=_LINK_BITS),
        Step(Op.IF_EQUAL, 1, 0, "classified", int(LINK_NETWORK[0]) >> _LINK_BITS),
        Step(Op.IF_ABOVE, 1, 0, "classified", _LAST_UNICAST >> _LINK_BITS),
        Step(Op.LOAD_8, 1, _STACK, _PROTOCOL),
    ]
    for kind, protocol in ((UDP, socket.IPPROTO_UDP), (TCP, socket.IPPROTO_TCP), (OTHER, None)):
        code += [
            Step(Op.SET, _KIND, value=kind),
            Step(Op.COPY, _KIND_AT, _WORDS_AT),
            Step(Op.ADD, _KIND_AT, value=8 * kind),
            *([Step(Op.IF_EQUAL, 1, 0, "classified", protocol)] if protocol else []),
        ]
    return [*code, "classified"]


def _end(count: Count, verdict: int) -> Code:
    return [
        count.name,
        Step(Op.SET, 1, value=1),
        Step(Op.ADD_TO_MEMORY, _KIND_AT, 1, 8 * KINDS * count),
        Step(Op.SET, 0, value=verdict),
        Step(Op.EXIT),
    ]


def _leaving() -> Code:
    return [
        Step(Op.LOAD_32, 1, _PACKET, _LENGTH),
        Step(Op.ADD, 1, value=-_ETHERNET_BYTES),
        Step(Op.ADD_TO_MEMORY, _KIND_AT, 1, 8 * KINDS * Count.OFFERED_BYTES),
        Step(Op.IF_UNEQUAL, _KIND, 0, Count.OFFERED.name, CONTROL),
        Step(Op.SET, 1, value=CONTROL_CLASS),
        Step(Op.STORE_32, _PACKET, 1, _PRIORITY),
        *_end(Count.OFFERED, _PASS),
    ]


def _unless_stopped(code: Code) -> Code:
    check = [Step(Op.LOAD_64, 1, _WORDS_AT, 8 * _STOPPED), Step(Op.IF_UNEQUAL, 1, 0, Count.UNHEARD.name, 0)]
    return [*check, *code, *_end(Count.UNHEARD, _DROP)]


def _arriving(node: NodePlan) -> Code:
    return [
        Step(Op.CALL, value=_RANDOM),
        Step(Op.LOAD_64, 1, _WORDS_AT, 8 * _LOSS),
        Step(Op.IF_BELOW_REGISTER, 0, 1, Count.LOST.name),
        Step(Op.LOAD_32, 1, _STACK, _DESTINATION),
        Step(Op.FROM_NETWORK_ORDER, 1, value=32),
        *(
            Step(Op.IF_EQUAL_32, 1, 0, Count.OWN.name, int.from_bytes(own.packed, signed=True))
            for own in node.addresses[4]
        ),
        Step(Op.LOAD_8, 1, _STACK, _TTL),
        Step(Op.IF_AT_MOST, 1, 0, Count.EXPIRED.name, 1),
        *_end(Count.ONWARD, _PASS),
        *_end(Count.EXPIRED, _PASS),  # the kernel drops it, and tells the sender
        *_end(Count.OWN, _PASS),
        *_end(Count.LOST, _DROP),
    ]


def _entering() -> Code:
    """The kernel is about to take one off the TTL, although the packet has not left its node. So it gets one more."""
    return [
        Step(Op.LOAD_8, 1, _STACK, _TTL),
        Step(Op.IF_EQUAL, 1, 0, Count.ONWARD.name, 255),
        Step(Op.LOAD_16, 3, _STACK, _TTL),
        Step(Op.ADD, 1, value=1),
        Step(Op.STORE_8, _STACK, 1, _TTL),
        Step(Op.LOAD_16, 4, _STACK, _TTL),
        Step(Op.COPY, 1, _PACKET),
        Step(Op.SET, 2, value=_ETHERNET_BYTES + 10),
        Step(Op.SET, 5, value=2),
        Step(Op.CALL, value=_MEND_CHECKSUM),
        *_copy_bytes(_STORE_BYTES, _TTL - _HEADER, 1),
        *_end(Count.ONWARD, _PASS),
    ]


def _interfaces(node: NodePlan) -> list[str]:
    return [end.interface for end in node.ends] + [ENTRY] * node.is_router


class Hooks:
    """The tc programs on all of a lab's interfaces, and the memory through which they are read and controlled."""

    def __init__(self, plan: Plan) -> None:
        places = [(name, interface) for name, node in plan.nodes.items() for interface in _interfaces(node)]
        self._first_word = {place: _WORDS * index for index, place in enumerate(places)}
        self._shared = ebpf.SharedWords(_WORDS * len(places))

    def attach(self, node: NodePlan, pid: int) -> None:
        """The programs last as long as their interfaces."""
        from pyroute2 import IPRoute, NetlinkError  # slow to load, and no other lab needs it

        on_links = {_INGRESS: _unless_stopped(_arriving(node)), _EGRESS: _leaving()}
        with namespace.inside(pid), IPRoute() as netlink:
            for interface in _interfaces(node):
                index = socket.if_nametoindex(interface)
                start = _classify(self._shared.address(_WORDS_AT, self._first_word[node.name, interface]))
                programs = {_INGRESS: _unless_stopped(_entering())} if interface == ENTRY else on_links
                try:
                    netlink.tc("add", "clsact", index)
                    for hook, code in programs.items():
                        fd = ebpf.load(start + code)
                        try:
                            netlink.tc("add-filter", "bpf", index, ":1", fd=fd, parent=hook, direct_action=True)
                        finally:
                            os.close(fd)
                except NetlinkError as error:
                    raise LabError(
                        f"tc refuses a program on {interface} ({os.strerror(error.code)})."
                        " Try `modprobe -a sch_ingress cls_bpf`."
                    ) from None

    def read(self, name: str, interface: str) -> list[list[int]]:
        """By `Count`, then by kind."""
        first = self._first_word[name, interface]
        words = self._shared.words[first : first + _LOSS].tolist()
        return [words[KINDS * count : KINDS * (count + 1)] for count in Count]

    def set_loss(self, name: str, interface: str, share: float) -> None:
        """Of the packets that arrive there."""
        self._shared.words[self._first_word[name, interface] + _LOSS] = round(share * 2**32)

    def set_stopped(self, node: NodePlan, stopped: bool) -> None:
        for interface in _interfaces(node):
            self._shared.words[self._first_word[node.name, interface] + _STOPPED] = stopped

    def close(self) -> None:
        self._shared.close()
