"""The supervisor's side of the router daemons: start, kill, and ask."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Final

import msgspec

from emu.errors import LabError
from emu.lab import namespace
from emu.lab.folder import Folder
from emu.topology.plan import Plan
from router import rpc
from router.config import RouterConfig
from router.errors import quote
from router.state import Corrupt, GetState, RouterState, SetHost, SetPort

ANSWER_WITHIN_S: Final = 3.0
CROWDED_PER_CORE: Final = 12
"""With this many routers a core, one that wakes waits for the running one to finish, which saves about 6% of CPU."""


def module_command(module: str) -> list[str]:
    """Run one of our modules with this interpreter, and nothing from the current folder."""
    return [sys.executable, "-P", "-m", module]


class Daemons:
    def __init__(self, plan: Plan, folder: Folder, algorithm: str) -> None:
        self._plan, self._folder = plan, folder
        self._pidfds: dict[str, int] = {}
        self._killed: set[str] = set()
        self.pids: dict[str, int] = {}
        with folder.log.open("ab") as log:
            self._spawner = subprocess.Popen(
                [*module_command("emu.lab.spawner"), algorithm],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                start_new_session=True,
            )

        if len(plan.routers) >= CROWDED_PER_CORE * len(os.sched_getaffinity(0)):
            with contextlib.suppress(ProcessLookupError):  # `start` reports a spawner that has failed
                os.sched_setscheduler(self._spawner.pid, os.SCHED_BATCH, os.sched_param(0))

    def start(self, config: RouterConfig, holder: int) -> None:
        assert self._spawner.stdin and self._spawner.stdout
        name = config.name
        self._forget(name)
        self._file(name, "sock").unlink(missing_ok=True)
        self._file(name, "json").write_bytes(msgspec.json.encode(config))
        request = [holder, str(self._file(name, "json")), str(self._file(name, "log"))]
        try:
            self._spawner.stdin.write(json.dumps(request).encode() + b"\n")
            self.pids[name] = int(self._spawner.stdout.readline())
        except (BrokenPipeError, ValueError):
            raise LabError(f"cannot start the routers:\n{self._folder.log.read_text().strip()}") from None
        with contextlib.suppress(ProcessLookupError):  # it has failed already, and `is_running` will say so
            self._pidfds[name] = os.pidfd_open(self.pids[name])

    def kill(self, name: str) -> RouterState | None:
        """The router's last state, if it was running and could give it."""
        if not self.is_running(name):
            return None
        last, _ = self.states([(name, GetState(routes=False, halt=True))])
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._pidfds[name], signal.SIGKILL)
        namespace.has_ended(self._pidfds[name], ANSWER_WITHIN_S)
        self._killed.add(name)
        return last.get(name)

    def is_running(self, name: str) -> bool:
        return name in self._pidfds and not namespace.has_ended(self._pidfds[name])

    def is_listening(self, name: str) -> bool:
        return self._file(name, "sock").exists()

    def last_words(self, name: str) -> str:
        """The end of a router's log, from the traceback if there is one."""
        path = self._file(name, "log")
        text = path.read_text(errors="replace").strip() if path.exists() else ""
        start = text.rfind("Traceback (most recent call last)")
        return text[start:] if start >= 0 else text.rpartition("\n")[2]

    def tell(self, name: str, request: Corrupt | SetPort | SetHost) -> None:
        """A router that is stopped gets the change in its configuration when it starts."""
        if not self.is_running(name):
            return
        try:
            rpc.call(self._file(name, "sock"), request, type(None), ANSWER_WITHIN_S)
        except OSError as error:
            raise LabError(f"the router {quote(name)} did not take the change: {error}") from error

    def states(self, requests: Iterable[tuple[str, GetState]]) -> tuple[dict[str, RouterState], dict[str, str]]:
        """The states of the routers that answer, and why the others do not."""
        states, stopped, connections = {}, {}, {}
        for name, request in requests:
            try:
                connections[name] = rpc.ask(self._file(name, "sock"), request, ANSWER_WITHIN_S)
            except OSError:
                stopped[name] = self._why_silent(name)
        for name, connection in connections.items():
            try:
                states[name] = rpc.collect(connection, RouterState)
            except OSError:
                stopped[name] = self._why_silent(name)
        return states, stopped

    def close(self) -> None:
        """The daemons end first, while their parent is there to reap them."""
        for pidfd in self._pidfds.values():
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        for name, pidfd in list(self._pidfds.items()):
            namespace.has_ended(pidfd, ANSWER_WITHIN_S)
            self._forget(name)
        self._spawner.kill()
        self._spawner.communicate()

    def _why_silent(self, name: str) -> str:
        return "not answering" if self.is_running(name) else "killed" if name in self._killed else "died"

    def _forget(self, name: str) -> None:
        self._killed.discard(name)
        if name in self._pidfds:
            os.close(self._pidfds.pop(name))

    def _file(self, name: str, suffix: str) -> Path:
        return self._folder.router_file(self._plan.nodes[name].number, suffix)
