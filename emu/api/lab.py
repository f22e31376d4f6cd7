"""`emu.Lab`: a lab from Python."""

import subprocess
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, Unpack

from msgspec.structs import replace

from emu.errors import InputError, LabError
from emu.lab.client import LabClient
from emu.lab.network.addressing import TCP_CONGESTION
from emu.lab.selection import lab_spec
from emu.lab.supervisor.owner import Supervisor
from emu.lab.traffic import iperf
from emu.lab.traffic.iperf import IperfRequest, IperfResult
from emu.support.document import Value
from emu.support.progress import Progress, silent
from emu.topology import TopologySource, load_topology, units
from emu.topology.changes import read_change
from emu.topology.options import TopologyOptions
from emu.topology.reading.traces import TraceFiles
from emu.views import documents


class Lab:
    """A lab that lives for the length of a `with` block. It needs root.

        with emu.Lab("kite", algorithm="trailblazer") as lab:
            print(lab.iperf("a", "d", udp=True, rate="4.5Mbit").loss_percent)

    Wrong arguments raise `InputError`, and failures `LabError`. While it runs, the `emu` commands see it too.
    Further keyword arguments, such as `scale`, are those of `load_topology`.
    """

    def __init__(
        self,
        topology: TopologySource,
        algorithm: str | None = None,
        *,
        name: str | None = None,
        seed: int = 1,
        forwarder: str | None = None,
        **options: Unpack[TopologyOptions],
    ) -> None:
        self.topology = load_topology(topology, **options)
        self._spec = lab_spec(replace(self.topology, demands=()), algorithm, name, seed, forwarder)
        self.name, self.algorithm = self._spec.name, self._spec.algorithm
        self._supervisor: Supervisor | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, progress: Progress = silent) -> None:
        """Build the lab, and return once every router can reach all others in its component."""
        if self._supervisor and not self._supervisor.stopped.is_set():
            raise LabError("the lab is already running")
        self._supervisor = supervisor = Supervisor(self._spec)
        self._handle = LabClient(self.name)
        supervisor.start(progress)
        net = supervisor.network.net
        net.on_link, net.on_iperf, net.on_stop = self.link, self._mininet_iperf, self.stop

    def stop(self) -> None:
        """End all that runs in the lab, and remove it. It is safe to call twice."""
        if self._supervisor:
            self._supervisor.stop()

    @property
    def net(self) -> Any:
        """The `mininet.net.Mininet` object. Its nodes go by their host names."""
        return self._running.network.net

    def address(self, node: str) -> str:
        return self._client.info.nodes[self._client.resolve(node)].address

    def address6(self, node: str) -> str:
        self._client.require_ipv6("address6")
        return str(self._client.info.nodes[self._client.resolve(node)].address6)

    def routes(self) -> dict[str, dict[str, list[dict[str, Any]]]]:
        """Router, then destination, then next hops, as under "routers" in `emu routes --json`."""
        return documents.next_hops(self._client.snapshot().routers)

    def links(self, interval: float = 0.5) -> list[dict[str, Any]]:
        """Each direction of each link, as in `emu links --json`. Rates are measured over `interval` seconds."""
        before = self._client.snapshot([])
        time.sleep(interval)
        return documents.links(before, self._client.snapshot([]))

    def exec(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.CompletedProcess[Any]":
        """`subprocess.run` in a node. Unless told otherwise, it captures the output as text."""
        captured: dict[str, Any] = {} if options.keys() & {"stdout", "stderr"} else {"capture_output": True}
        return subprocess.run(self._command(node, command), text=options.pop("text", True), **(captured | options))

    def popen(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
        """`subprocess.Popen` in a node. The process ends with the lab at the latest."""
        return subprocess.Popen(self._command(node, command), **options)

    def link(
        self,
        a: str,
        b: str,
        state: str | None = None,
        *,
        one_way: bool = False,
        index: int | None = None,
        **settings: str | float | Path | None,
    ) -> None:
        """Put the links between two nodes "up", "down" or in a "blackhole", or set `bandwidth="1Mbit"` and so on."""
        ends = self._client.resolve(a), self._client.resolve(b)
        given = TraceFiles(Path(), warnings.warn).in_settings(settings)
        self._client.change_link(read_change(*ends, state, given, one_way, index))

    def iperf(
        self,
        source: str,
        target: str,
        *,
        udp: bool = False,
        rate: str | float | None = None,
        time: int = 10,
        parallel: int = 1,
        size: int = 1500,
        congestion: str = TCP_CONGESTION,
        reverse: bool = False,
        ip: int = 4,
        mptcp: bool = False,
    ) -> IperfResult:
        """Run a test as `emu iperf` does. The result's attributes are the keys of its JSON."""
        if udp != (rate is not None):
            raise InputError("a UDP test needs a rate, and a TCP test takes none")
        rate_bps = Value(rate, "rate").parse(units.parse_rate) if udp else None
        request = IperfRequest(source, target, rate_bps, time, parallel, size, congestion, reverse, ip, mptcp)
        return iperf.run_test(self._client, request)

    def _mininet_iperf(self, source: str, target: str, rate: str | None, seconds: float) -> list[str]:
        result = self.iperf(source, target, udp=rate is not None, rate=rate, time=round(seconds))
        return [
            f"{mbps:.2f} Mbits/sec" for mbps in (result.delivered_mbps, result.offered_mbps or result.delivered_mbps)
        ]

    def _command(self, node: str, command: Sequence[str]) -> list[str]:
        if isinstance(command, str):
            raise InputError('give the command as a list, such as ["ping", "-c1", "d"]')
        return self._client.command(node, command)

    @property
    def _running(self) -> Supervisor:
        if self._supervisor is None or self._supervisor.stopped.is_set():
            raise LabError("the lab is not running")
        return self._supervisor

    @property
    def _client(self) -> LabClient:
        assert self._running
        return self._handle
