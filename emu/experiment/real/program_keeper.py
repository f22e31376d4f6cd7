"""The process that starts a run's programs on time, reads their output, and ends them.

It is process 1 of a PID namespace of its own. When it exits, the kernel kills every process there, so even one that has
made itself a daemon cannot outlive it. It exits once its input closes, which also happens when `emu` is killed.

Its input brings a `Job` and then the time at which the run begins. Its output gets the results, as JSON.
"""

import contextlib
import os
import selectors
import shutil
import signal
import subprocess
import sys
import time
from collections import deque
from multiprocessing.connection import Connection
from typing import Final, NamedTuple

import msgspec

from emu.lab.machine import namespace
from emu.results.programs import MAX_OUTPUT_BYTES, ProgramResult
from emu.scenario.programs import Program
from emu.support import signals

GRACE_S: Final = 2.0
"""The time from SIGTERM to SIGKILL."""
PIPE_BYTES: Final = 65536


class Account(NamedTuple):
    """The user as whom a program runs."""

    name: str
    uid: int
    gid: int
    groups: list[int]
    environment: dict[str, str]


class Job(NamedTuple):
    """What the keeper is started with."""

    programs: list[tuple[Program, Account]]
    holders: dict[str, int]
    """For each node, the descriptor of a process that is in its namespaces."""
    folder: str
    slowdown: float


class _Output:
    def __init__(self) -> None:
        self.kept, self.cut_bytes = bytearray(), 0

    def add(self, block: bytes) -> None:
        room = MAX_OUTPUT_BYTES - len(self.kept)
        self.kept += block[:room]
        self.cut_bytes += max(0, len(block) - room)


class _Child:
    def __init__(self, program: Program, account: Account) -> None:
        self.program, self.account = program, account
        self.stdout, self.stderr = _Output(), _Output()
        self.process: subprocess.Popen[bytes] | None = None
        self.result = ProgramResult(node=program.node, run=list(program.run), user=account.name)

    def final_result(self) -> ProgramResult:
        result = self.result
        result.stdout, result.stdout_cut_bytes = self.stdout.kept.decode(errors="replace"), self.stdout.cut_bytes
        result.stderr, result.stderr_cut_bytes = self.stderr.kept.decode(errors="replace"), self.stderr.cut_bytes
        return result


class Keeper:
    """Runs the programs of one job. Time 0 is `origin_s` of the monotonic clock."""

    def __init__(self, job: Job, origin_s: float) -> None:
        self._job, self._origin_s = job, origin_s
        self._children = [_Child(*pair) for pair in job.programs]
        self._running: dict[int, _Child] = {}
        self._selector = selectors.DefaultSelector()
        woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._selector.register(woken, selectors.EVENT_READ)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)  # it only has to wake the selector

    def run(self, parent_fd: int) -> list[ProgramResult]:
        waiting = deque(sorted(self._children, key=lambda child: child.program.start_s))
        self._selector.register(parent_fd, selectors.EVENT_READ)
        while parent_fd in self._selector.get_map():
            wait_s = (waiting[0].program.start_s - self._now_s()) * self._job.slowdown if waiting else 60.0
            if wait_s <= 0:
                self._start(waiting.popleft())
            self._poll(min(wait_s, 60.0))
        for child in self._running.values():
            child.result.stopped = True
        self._signal(signal.SIGTERM)
        deadline_s = time.monotonic() + GRACE_S
        while self._reap() and (left_s := deadline_s - time.monotonic()) > 0:
            self._poll(left_s)
        self._signal(signal.SIGKILL)
        while self._running:
            self._poll(GRACE_S)
        self._poll(0)
        return [child.final_result() for child in self._children]

    def _now_s(self) -> float:
        return (time.monotonic() - self._origin_s) / self._job.slowdown

    def _start(self, child: _Child) -> None:
        program, account, result = child.program, child.account, child.result
        result.start_s = round(self._now_s(), 6)
        try:
            namespace.move_into_node(self._job.holders[program.node])
            os.chdir(self._job.folder)
        except OSError as error:
            result.exit_status, result.error = 126, f"cannot enter its node: {error}"
            return
        try:
            with contextlib.ExitStack() as write_ends:
                child.process = subprocess.Popen(
                    program.run,
                    stdin=subprocess.DEVNULL,
                    stdout=self._pipe_to(child.stdout, account, write_ends),
                    stderr=self._pipe_to(child.stderr, account, write_ends),
                    env=account.environment,
                    user=account.uid,
                    group=account.gid,
                    extra_groups=account.groups,
                    start_new_session=True,
                )
            self._running[child.process.pid] = child
        except OSError as error:  # the cause that exec gives for a missing program is that of any closed folder on PATH
            name = program.run[0]
            exists = os.path.exists(name) if "/" in name else shutil.which(name)
            result.exit_status, result.error = (126, error.strerror) if exists else (127, "there is no such program")

    def _pipe_to(self, output: _Output, account: Account, write_ends: contextlib.ExitStack) -> int:
        read_end, write_end = os.pipe()
        write_ends.callback(os.close, write_end)
        os.fchown(write_end, account.uid, account.gid)  # or the program could not open /dev/stdout
        self._selector.register(read_end, selectors.EVENT_READ, output)
        return write_end

    def _poll(self, within_s: float) -> None:
        for key, _ in self._selector.select(within_s):
            if not (block := os.read(key.fd, PIPE_BYTES)):
                self._selector.unregister(key.fd)
            elif key.data:
                key.data.add(block)
        self._reap()

    def _reap(self) -> bool:
        """Collect the processes that have ended, orphans included. Return whether any is left."""
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if child := self._running.pop(ended[0], None):
                    child.result.exit_status = os.waitstatus_to_exitcode(ended[1])
                    child.result.seconds = round(self._now_s() - (child.result.start_s or 0.0), 6)
        except ChildProcessError:
            return False
        return True

    def _signal(self, number: int) -> None:
        """Signal each program's process group, which may have members left after the program has exited."""
        for child in self._children:
            if child.process:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child.process.pid, number)


def main() -> None:
    for number in signals.ENDING:  # the programs would inherit a signal that is ignored or blocked
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    parent = Connection(0)
    with contextlib.suppress(EOFError, ConnectionError):  # the run ended before it began
        job = parent.recv()
        parent.send("ready")
        results = Keeper(job, parent.recv()).run(parent.fileno())
        sys.stdout.buffer.write(msgspec.json.encode(results))
