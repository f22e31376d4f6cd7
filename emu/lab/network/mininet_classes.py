"""Mininet, held to the rule that a lab touches nothing outside itself.

Plain Mininet raises host-wide sysctls, keeps a history file, and kills every iperf on the machine before a
test. The subclasses here do none of that, and send link changes and iperf tests through the lab.
"""

from collections.abc import Callable, Sequence
from typing import Any

from emu.support.mininet_import import stand_in_for_distutils

with stand_in_for_distutils():
    from mininet import log
    from mininet.cli import CLI
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Host

__all__ = ["Intf", "LabNet", "LabNode", "open_shell"]


class LabNode(Host):  # type: ignore[misc]
    """A Mininet host with its own host name. It is listed for clean-up before its process starts."""

    def __init__(self, name: str, started: list["LabNode"], **params: Any) -> None:
        self.shell = None
        self.main_interface: Any = None
        started.append(self)
        super().__init__(name, **params)

    def _popen(self, command: list[str], **params: Any) -> Any:
        is_the_shell = self.shell is None
        return super()._popen(["unshare", "--uts", *command] if is_the_shell else command, **params)

    def defaultIntf(self) -> Any:
        """The interface with the node's address, which for a router is its TUN device."""
        return self.main_interface

    def close(self) -> None:
        """End the shell and free its terminal, however far the start got."""
        if self.shell is not None:
            self.shell.kill()
            self.shell.wait()
            if self.stdin is not None:
                for table in (self.inToNode, self.outToNode):
                    table.pop(self.master, None)
                self.cleanup()


class _Veth(Link):  # type: ignore[misc]
    """The lab makes all pairs in one batch, where Mininet would run a process for each."""

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        pass


class LabNet(Mininet):  # type: ignore[misc]
    """Mininet's network object, whose link changes, iperf tests and stop go through the lab. Nodes go by host name."""

    on_link: Callable[[str, str, str], None]
    on_iperf: Callable[[str, str, str | None, float], list[str]]
    on_stop: Callable[[], None]

    def __init__(self) -> None:
        self.started: list[LabNode] = []
        # Unless it thinks that it has done so already, Mininet raises sysctls for the whole machine.
        was_inited, Mininet.inited = Mininet.inited, True
        try:
            super().__init__(host=LabNode, link=_Veth, controller=None, build=False)
        finally:
            Mininet.inited = was_inited
        self.built = True

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        self.on_link(src, dst, status)

    def iperf(
        self, hosts: Sequence[Any] | None = None, l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 5, **_: Any
    ) -> list[str]:
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        rates = self.on_iperf(client.name, server.name, udpBw if l4Type == "UDP" else None, seconds)
        log.output(f"*** Results: {rates}\n")
        return rates

    def stop(self) -> None:
        self.on_stop()


class _Shell(CLI):  # type: ignore[misc]
    identchars = CLI.identchars + "-"

    @classmethod
    def initReadline(cls) -> None:
        """No history file. `cmd` still loads readline for editing."""

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (ValueError, RuntimeError) as error:
            log.error(f"{error}\n")
            return None


def open_shell(net: LabNet) -> None:
    log.setLogLevel("output")
    _Shell(net)
