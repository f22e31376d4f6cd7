"""Opens and configures the TUN device, through which the machine's applications reach the router."""

import contextlib
import errno
import fcntl
import os
import socket
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Final

from router import wire
from router.config import Network
from router.errors import SetupError

QUEUE_PACKETS: Final = 2000
"""Packets that the device holds while the router waits for the CPU. This is not part of any emulated link."""

_TUNSETIFF: Final = 0x400454CA
_IFF_TUN_NO_PI: Final = 0x1001
_IFF_VNET_HDR: Final = 0x4000
_TUNSETOFFLOAD: Final = 0x400454D0
_CHECKSUMS_AND_TSO: Final = 0x7  # for TCP over IPv4 and over IPv6
_IFA_F_NODAD: Final = 2
_IPV6_SETTINGS: Final = Path("/proc/sys/net/ipv6/conf")
_SIOCSIFMTU: Final = 0x8922
_BATCH: Final = 64
_MAX_PACKET_BYTES: Final = 0xFFFF  # a user can raise the device's MTU this far
_HINTS: Final = {
    errno.EPERM: " Run as root.",
    errno.EACCES: " Run as root.",
    errno.EBUSY: ' Stop the router that has it, or choose another "tun".',
}


def is_ipv6_on() -> bool:
    """Whether a new device gets IPv6. The kernel may lack it, or a sysctl may have turned it off."""
    setting = _IPV6_SETTINGS / "default/disable_ipv6"
    return setting.exists() and not int(setting.read_text())


def _host_prefix(address: str) -> dict[str, object]:
    """An address as pyroute2 takes it. An IPv6 one is usable at once, without duplicate address detection."""
    return {"address": address} | ({"prefixlen": 128, "flags": _IFA_F_NODAD} if ":" in address else {"prefixlen": 32})


class Tun:
    """An open TUN device, with the addresses and the routes that the router has given it."""

    def __init__(self, name: str, offloads: bool) -> None:
        self.name, self.offloads = name, offloads
        """With offloads, frames start with a virtio header, and can hold many packets."""
        self._addresses: dict[int, str] = {}
        """By the version of IP."""
        self._routes: set[Network] = set()
        self.existed = name in {interface for _, interface in socket.if_nameindex()}
        """A device that someone else made is theirs to configure, and outlives the router."""
        try:
            self.fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(
                self.fd, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN_NO_PI | _IFF_VNET_HDR * offloads)
            )
            fcntl.ioctl(self.fd, _TUNSETOFFLOAD, _CHECKSUMS_AND_TSO * offloads)
        except OSError as error:
            hint = _HINTS.get(error.errno or 0, "")
            raise SetupError(f"cannot open the TUN device {name}: {error.strerror}.{hint}") from error
        self._earlier_drops = self._drops()

    async def configure(self, address: str, address6: str | None, prefixes: Iterable[Network]) -> None:
        """Bring the device up with the router's addresses, and route the other routers' prefixes into it.

        IPv6 prefixes need `address6`. A later call makes only the changes. All of it goes away with the device.
        """
        from pyroute2 import AsyncIPRoute, NetlinkError  # 0.3 s and 33 MB that a lab's routers never need

        index, addresses = socket.if_nametoindex(self.name), {4: address} | ({6: address6} if address6 else {})
        wanted = {prefix for prefix in prefixes if prefix.version in addresses}
        stale = {version for version, old in self._addresses.items() if old != addresses.get(version)}
        step = f"set up {self.name}"
        try:
            if address6 and 6 not in self._addresses:
                self.set_mtu(wire.IPV6_MIN_MTU)  # it may have been too small for IPv6 so far
            # The router's own ICMP errors come in with a local source address.
            Path(f"/proc/sys/net/ipv4/conf/{self.name}/accept_local").write_text("1")
            with contextlib.suppress(FileNotFoundError):  # no link-local address, and so no router solicitations
                (_IPV6_SETTINGS / self.name / "addr_gen_mode").write_text("1")
            async with AsyncIPRoute() as netlink:
                await netlink.link("set", index=index, txqlen=QUEUE_PACKETS, state="up")
                for prefix in [old for old in self._routes if old not in wanted or old.version in stale]:
                    with contextlib.suppress(NetlinkError):  # someone else has removed it
                        await netlink.route("del", dst=str(prefix), oif=index)
                    self._routes.remove(prefix)
                for version in stale:
                    await netlink.addr("del", index=index, **_host_prefix(self._addresses[version]))
                    del self._addresses[version]
                for version in addresses.keys() - self._addresses.keys():
                    step = f"give {self.name} the address {addresses[version]}"
                    await netlink.addr("add", index=index, **_host_prefix(addresses[version]))
                    self._addresses[version] = addresses[version]
                for prefix in sorted(wanted - self._routes, key=str):
                    step = f"route {prefix} into {self.name}"
                    await netlink.route("add", dst=str(prefix), oif=index, prefsrc=addresses[prefix.version])
                    self._routes.add(prefix)
        except (NetlinkError, OSError) as error:
            raise SetupError(f"cannot {step}: {error.args[-1]}") from error

    def set_mtu(self, mtu: int) -> None:
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as sock:
                fcntl.ioctl(sock, _SIOCSIFMTU, struct.pack("16si20x", self.name.encode(), mtu))
        except OSError as error:
            raise SetupError(f"cannot give {self.name} the MTU {mtu}: {error.strerror}") from error

    def close(self) -> None:
        os.close(self.fd)

    def read(self) -> list[bytes]:
        batch = []
        try:
            for _ in range(_BATCH):
                batch.append(os.read(self.fd, _MAX_PACKET_BYTES))
        except BlockingIOError:
            pass
        return batch

    def write(self, packet: bytes) -> bool:
        try:
            os.write(self.fd, packet)
        except OSError:
            return False
        return True

    def overflows(self) -> int:
        """Packets that applications sent and the kernel dropped, because the router did not read in time."""
        return self._drops() - self._earlier_drops

    def _drops(self) -> int:
        with open("/proc/thread-self/net/dev", "rb", buffering=0) as devices:
            lines, wanted = devices.readall().splitlines(), os.fsencode(self.name)
        for line in lines:
            name, _, fields = line.partition(b":")
            if name.strip() == wanted:
                return int(fields.split()[11])
        raise SetupError(f"the TUN device {self.name} is gone")
