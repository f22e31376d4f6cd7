"""Finds running labs and sends requests to their supervisors, from the same process or any other."""

import contextlib
import os
import signal
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Final, TypeVar

from emu.errors import InputError, LabError
from emu.lab.machine import doctor, folder, namespace
from emu.lab.machine.folder import Folder, WatchedFolder
from emu.lab.protocol import ChangeLink, Describe, LabInfo, ReadLog, Request, SetRouter, Stop, TakeSnapshot
from emu.lab.routers.stack import RoutingStack
from emu.lab.selection import stack_for
from emu.measure.snapshot import Snapshot
from emu.topology.model import LinkChange, RouterAction, Topology
from emu.topology.plan import Plan
from router.control.state import RouterState
from router.daemon import rpc
from router.errors import quote, suggest

ANSWER_WITHIN_S: Final = 60.0
STOP_WITHIN_S: Final = 10.0

T = TypeVar("T")


class LabClient:
    """A handle on one running lab."""

    def __init__(self, name: str) -> None:
        self.folder, self.name = (WatchedFolder if os.geteuid() else Folder)(name), name

    @staticmethod
    def find(name: str | None) -> "LabClient":
        """The lab of that name, or the only one that is running."""
        running = {lab.name: lab for lab in survey()[0]}
        if not running:
            raise LabError("no lab is running. Start one with `sudo emu up kite`.")
        if name is None and len(running) > 1:
            raise InputError(f"several labs are running: {', '.join(running)}. Name one with --lab.")
        if name is not None and name not in running:
            raise LabError(f"no lab {quote(name)} is running. {suggest(name, running)}")
        return running[name or next(iter(running))]

    def describe(self) -> LabInfo:
        return self._call(Describe(), LabInfo)

    @cached_property
    def info(self) -> LabInfo:
        """The lab as it was first seen. Only the daemons' process ids can change later."""
        return self.describe()

    @property
    def topology(self) -> Topology:
        return self.info.spec.topology

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.topology, has_ipv6=any(node.address6 for node in self.info.nodes.values()))

    def resolve(self, name: str) -> str:
        """A node's id, from its id or its host name."""
        by_hostname = {node.hostname: node_id for node_id, node in self.info.nodes.items()}
        return name if name in self.info.nodes else by_hostname.get(name) or self.topology.require_node(name).id

    def routers(self, name: str | None) -> list[str]:
        """The router of that name, or all of them."""
        return self.topology.routers() if name is None else [self.topology.require_router(self.resolve(name))]

    @property
    def stack(self) -> RoutingStack:
        return stack_for(self.info.spec.algorithm)

    def require_own_routers(self, task: str) -> None:
        """Refuse a task that reads antrouter's datagrams, if this lab's links do not carry them."""
        if not self.stack.encapsulates:
            raise InputError(
                f"{task} reads our routers' datagrams, and a {self.stack.name} lab carries plain IP."
                " Use traceroute or tcpdump through `emu exec`."
            )

    def require_ipv6(self, wanted_by: str) -> None:
        self.stack.require_ipv6(wanted_by)
        doctor.require_ipv6(wanted_by)

    def holder(self, node: str) -> int:
        """The id of a process that is in the node's namespaces, through which others can enter them."""
        doctor.require(doctor.check_root("working inside a lab"))
        return self.info.nodes[self.resolve(node)].namespace_pid

    def command(self, node: str, arguments: Sequence[str]) -> list[str]:
        return namespace.command(self.holder(node), arguments)

    def snapshot(
        self,
        routes_of: list[str] | None = None,
        explain: bool = False,
        destinations: list[str] | None = None,
        messages: bool = False,
    ) -> Snapshot:
        return self._call(TakeSnapshot(routes_of, explain, destinations, messages), Snapshot)

    def change_link(self, change: LinkChange) -> None:
        self._call(ChangeLink(change), type(None))

    def set_router(self, name: str, action: RouterAction) -> None:
        self._call(SetRouter(self.resolve(name), action), RouterState)

    def log(self, router: str) -> str:
        return self._call(ReadLog(router), str)

    def has_stopped(self) -> bool:
        """Whether the lab is gone. One that is being taken down is given time to finish."""
        pid = self.info.pid if "info" in vars(self) else self.folder.supervisor_pid()
        return pid is None or self._await_release(pid)

    def _await_release(self, pid: int) -> bool:
        deadline_s = time.monotonic() + STOP_WITHIN_S
        while self.folder.supervisor_pid() == pid:
            if time.monotonic() > deadline_s:
                return False
            time.sleep(0.02)
        return True

    def stop(self) -> None:
        """Take the lab down and wait for it. A supervisor that is still starting, or is stuck, gets signals."""
        doctor.require(doctor.check_root("stopping a lab"))
        pid = self.folder.supervisor_pid()
        if pid is not None:
            with contextlib.suppress(ProcessLookupError), contextlib.ExitStack() as stack:
                pidfd = os.pidfd_open(pid)
                stack.callback(os.close, pidfd)
                self._end_supervisor(pid, pidfd)
        folder.clear_abandoned()

    def _end_supervisor(self, pid: int, pidfd: int) -> None:
        with contextlib.suppress(OSError, LabError):
            rpc.call(self.folder.socket, Stop(), type(None), STOP_WITHIN_S)
        for number in (signal.SIGTERM, signal.SIGKILL):
            if self.folder.supervisor_pid() != pid:
                break
            signal.pidfd_send_signal(pidfd, number)
            self._await_release(pid)
        namespace.has_ended(pidfd, 1.0)  # a script that made the lab may well go on

    def _call(self, request: Request, result_type: type[T]) -> T:
        try:
            return rpc.call(self.folder.socket, request, result_type, ANSWER_WITHIN_S)
        except TimeoutError:
            state = "is not answering"
        except OSError:
            state = "is starting or stopping" if self.folder.supervisor_pid() else "has stopped"
        raise LabError(f"the lab {quote(self.name)} {state}")


def survey() -> tuple[list[LabClient], list[str]]:
    """The running labs, and the names of those whose supervisor was killed."""
    running, abandoned = folder.survey()
    if not (running or abandoned) and os.path.exists(folder.root()):
        doctor.require(doctor.check_root("seeing a lab that you did not start"))
    return [LabClient(state.name) for state in running], [state.name for state in abandoned]


def take_down(name: str | None, every: bool) -> list[str]:
    """Stop a lab or all, and clear away the abandoned ones. The result names them."""
    doctor.require(doctor.check_root("stopping a lab"))
    running, abandoned = survey()
    if every or not (running or name):
        chosen = running
    elif abandoned and name in (None, *abandoned):
        chosen = []  # the abandoned lab is the one that is meant, and not another that runs beside it
    else:
        chosen = [LabClient.find(name)]
    for lab in chosen:
        lab.stop()
    folder.clear_abandoned()
    return [lab.name for lab in chosen] + abandoned
