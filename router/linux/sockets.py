"""The sockets of a router's links. They never block or queue a send, and report when each packet arrived."""

import contextlib
import errno
import fcntl
import socket
import struct
from collections.abc import Iterator
from ipaddress import IPv6Address
from pathlib import Path
from typing import Final, NamedTuple, TypeAlias

from router.config import HostConfig, PortConfig
from router.errors import SetupError
from router.linux.clock import WALL_CLOCK

SO_SNDBUFFORCE: Final = 32
SO_RCVBUFFORCE: Final = 33
SO_TIMESTAMPNS: Final = 35
SO_MEMINFO: Final = 55
IP_RECVERR: Final = 11
IPV6_RECVERR: Final = 25
SOL_PACKET: Final = 263
ETH_P_ALL: Final = 3
ETH_P_IP: Final = 0x0800
ETH_P_IPV6: Final = 0x86DD
_TIMESPEC: Final = struct.Struct("ll")

_FRAGMENT, _NEVER_FRAGMENT = 0, 3
_IP_FREEBIND: Final = 15
_PACKET_IGNORE_OUTGOING: Final = 23
_TENTATIVE, _DUPLICATE = 0x40, 0x08
_NOT_YET_CONNECTABLE: Final = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENODEV, errno.EADDRNOTAVAIL)
_SIOCGIFHWADDR: Final = 0x8927
_ARPHRD_ETHER, _ARPHRD_LOOPBACK = 1, 772
_ANY_QUEUE_PACKETS: Final = 2**32
_UDP_GRO: Final = 104
_BATCH: Final = 64
_LINK_READ_BYTES: Final = 4096  # more than any valid datagram
_HOST_READ_BYTES: Final = 0xFFFF  # a host can raise its MTU this far
_RECEIVE_BUFFER_BYTES: Final = 2_000_000
_KERNEL_BYTES_PER_PACKET: Final = 4096
_UNUSED_MAC: Final = b"\x02\xff\xff\xff\xff\xff"

Received: TypeAlias = tuple[bytes, float]
"""A packet, and when the kernel received it, by the monotonic clock."""


class _Family(NamedTuple):
    """The numbers of one version of IP's socket options."""

    family: int
    level: int
    recverr: int
    mtu_discover: int
    mtu: int


_IPV4: Final = _Family(socket.AF_INET, socket.IPPROTO_IP, IP_RECVERR, 10, 14)
_IPV6: Final = _Family(socket.AF_INET6, socket.IPPROTO_IPV6, IPV6_RECVERR, 23, 24)


def arrival_s(ancillary: list[tuple[int, int, bytes]]) -> float:
    """When the kernel got a packet, by the monotonic clock. Its own stamp is by the wall clock."""
    seconds, nanoseconds = _TIMESPEC.unpack(ancillary[0][2])
    return WALL_CLOCK.to_monotonic_s(seconds + nanoseconds / 1e9)


def overflows(sock: socket.socket) -> int:
    """Packets that the kernel dropped because the socket's receive buffer was full."""
    return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, 36))[8])


def fit_send_buffer(sock: socket.socket, queue_packets: int) -> None:
    """Make the send buffer larger than the queue. Queued packets count against it, so it would fill first."""
    sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, min(2**30, (queue_packets + 256) * _KERNEL_BYTES_PER_PACKET))


def link_header_bytes(interface: str) -> int:
    """What a qdisc counts in front of the IP header. A tunnel has nothing there."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        reply = fcntl.ioctl(sock, _SIOCGIFHWADDR, struct.pack("16s24x", interface.encode()))
    return 14 if struct.unpack_from("H", reply, 16)[0] in (_ARPHRD_ETHER, _ARPHRD_LOOPBACK) else 0


def _tentative_addresses(interface: str) -> list[IPv6Address]:
    """An interface's IPv6 addresses that cannot be used yet, because duplicate address detection is not over."""
    rows = map(str.split, Path("/proc/thread-self/net/if_inet6").read_text().splitlines())
    return [
        IPv6Address(int(address, 16))
        for address, *_, flags, name in rows
        if name == interface and int(flags, 16) & (_TENTATIVE | _DUPLICATE) == _TENTATIVE
    ]


class _TimestampedSocket:
    """A non-blocking socket with large buffers, read with the kernel's receive timestamps."""

    def __init__(self, sock: socket.socket, read_bytes: int) -> None:
        self._socket, self._read_bytes = sock, read_bytes
        self.fd = sock.fileno()
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES)
        fit_send_buffer(sock, _ANY_QUEUE_PACKETS)  # the queue may grow when the privilege for this is gone

    def close(self) -> None:
        self._socket.close()

    def overflows(self) -> int:
        return overflows(self._socket)

    def receive(self) -> list[Received]:
        """Read a batch of the packets that are waiting."""
        batch = []
        for _ in range(_BATCH):
            try:
                data, ancillary, _, _ = self._socket.recvmsg(self._read_bytes, 64)
            except BlockingIOError:
                break
            except OSError:  # an ICMP error about an earlier send, or the link went down
                continue
            batch.append((data, arrival_s(ancillary)))
        if not batch:
            self._clear_errors()
        return batch

    def _clear_errors(self) -> None:
        """A socket stays readable while its error queue holds anything."""
        with contextlib.suppress(OSError):
            for _ in range(_BATCH):
                self._socket.recvmsg(1, 0, socket.MSG_ERRQUEUE)


class LinkSocket(_TimestampedSocket):
    """A UDP socket to one neighbour, through one HTB class. It is connected, so no one else's datagrams get in."""

    def __init__(self, port: PortConfig, offset: int, htb_class: int, shared: bool) -> None:
        """`offset` is added to both UDP ports. The local one is `shared` if other neighbours use it too."""
        self._port, self._ip = port, _IPV6 if port.is_ipv6 else _IPV4
        try:
            super().__init__(socket.socket(self._ip.family, socket.SOCK_DGRAM), _LINK_READ_BYTES)
        except OSError as error:
            raise SetupError(f"cannot open a socket for the peer {port.peer}: {error.strerror}") from error
        # An address needs no zone, since the socket is bound to the interface.
        sock, local = self._socket, (port.local.partition("%")[0], port.local_port + offset)
        self.peer = (port.peer.partition("%")[0], port.peer_port + offset)
        self._is_connected, self._fragment_bytes = False, 0
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, port.interface.encode())
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, htb_class)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, shared)
            sock.setsockopt(self._ip.level, self._ip.recverr, 1)  # or a full qdisc drops in silence
            sock.setsockopt(self._ip.level, self._ip.mtu_discover, _FRAGMENT)  # on a narrow path, and do not drop
            if port.is_ipv6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                if port.local and IPv6Address(local[0]) in _tentative_addresses(port.interface):
                    sock.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
            sock.bind(local)
        except OSError as error:
            sock.close()
            place = f"[{local[0] or '::'}]" if port.is_ipv6 else local[0] or "0.0.0.0"
            raise SetupError(f"{port.interface}: cannot use {place}:{local[1]}: {error.strerror}") from error
        self.connect()

    def connect(self) -> None:
        """Connect to the neighbour if that is still to do. While the link is down it fails quietly."""
        if not self._is_connected and not self._awaits_own_address():
            try:
                self._socket.connect(self.peer)
            except OSError as error:
                if error.errno not in _NOT_YET_CONNECTABLE:
                    raise SetupError(f"cannot send to {self.peer[0]}: {error.strerror}") from error
            else:
                self._is_connected = True

    def _awaits_own_address(self) -> bool:
        """Connecting fixes the source address for good, and Linux would take another in place of a tentative one."""
        if not self._port.is_ipv6 or self._port.local:
            return False
        is_link_local = IPv6Address(self.peer[0]).is_link_local
        return any(own.is_link_local == is_link_local for own in _tentative_addresses(self._port.interface))

    def fragment_at(self, mtu: int) -> None:
        """Only the sender fragments IPv6, and the kernel does not learn of a narrow hop whose ICMP errors are lost."""
        if self._port.is_ipv6:
            self._socket.setsockopt(self._ip.level, self._ip.mtu, mtu)
            self._fragment_bytes = mtu

    def route_mtu(self) -> int:
        """The kernel's MTU for the path to the neighbour, or 65535 while there is no route."""
        try:
            return self._socket.getsockopt(self._ip.level, self._ip.mtu)
        except OSError:
            return 0xFFFF

    @contextlib.contextmanager
    def without_fragmentation(self) -> Iterator[None]:
        """Set "don't fragment" on the datagrams that are sent inside the block."""
        earlier_bytes = self._fragment_bytes
        self.fragment_at(0)
        self._socket.setsockopt(self._ip.level, self._ip.mtu_discover, _NEVER_FRAGMENT)
        try:
            yield
        finally:
            self._socket.setsockopt(self._ip.level, self._ip.mtu_discover, _FRAGMENT)
            self.fragment_at(earlier_bytes)

    def enable_gro(self) -> None:
        """Let one read give a run of datagrams (GRO). Without this, the kernel takes them apart first."""
        self._socket.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)

    def send(self, datagram: bytes) -> int:
        """Queue a datagram. The result is 0, or the errno that tells why it was dropped."""
        try:
            try:
                self._socket.send(datagram)
            except ConnectionRefusedError:  # about an earlier datagram: this one has not been tried
                self._socket.send(datagram)
        except OSError as error:
            return error.errno or errno.EIO
        return 0


class HostSocket(_TimestampedSocket):
    """A packet socket that sends and receives IP packets on a host's link.

    The host must address its frames to a MAC that is not the interface's. The kernel then ignores them,
    so that all of the host's traffic passes the forwarder, even that for the router itself.
    """

    def __init__(self, host: HostConfig) -> None:
        super().__init__(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0), _HOST_READ_BYTES)
        self._interface, self._mac = host.interface, bytes.fromhex(host.mac.replace(":", ""))
        try:
            self._socket.setsockopt(SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
            self._socket.bind((host.interface, ETH_P_ALL))  # one socket keeps IPv4 and IPv6 in their order
        except OSError as error:
            raise SetupError(f"{host.interface}: cannot listen: {error.strerror}") from error

    def raw_addresses(self) -> tuple[bytes, bytes]:
        """The host's address, and the unused one for lost packets, each as a `struct sockaddr_ll`."""
        index = socket.if_nametoindex(self._interface)
        head = struct.pack("HHiHBB", socket.AF_PACKET, socket.htons(ETH_P_IP), index, 0, 0, 6)
        return head + self._mac.ljust(8, b"\0"), head + _UNUSED_MAC.ljust(8, b"\0")

    def send(self, packet: bytes, *, lost: bool) -> int:
        """As `LinkSocket.send`. A `lost` packet still uses the link, but goes to a MAC address that nobody has."""
        protocol = ETH_P_IPV6 if packet[0] >> 4 == 6 else ETH_P_IP
        try:
            self._socket.sendto(packet, (self._interface, protocol, 0, 0, _UNUSED_MAC if lost else self._mac))
        except OSError as error:
            return error.errno or errno.EIO
        return 0
