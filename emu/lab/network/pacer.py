"""Keeps tc in step with the links' traces, over netlink. `emu.lab.network.following` says how.

The pacer is a process of its own, so that neither a lab's views nor a user's program can hold it up.
"""

import contextlib
import os
import select
import socket
import subprocess
import time
from multiprocessing.connection import Connection
from typing import Final, NamedTuple

from emu.errors import LabError
from emu.lab.machine import namespace
from emu.lab.network.following import TICK_S, Follower
from emu.support.interpreter import module_command
from router.errors import SetupError
from router.link_trace import Trace
from router.linux import limiter, netlink
from router.linux.shaper import LAB_CLASSES
from router.linux.tc import QueueReader
from router.queues import QueueStats

BURST_S: Final = 0.0005
ANSWER_WITHIN_S: Final = 20.0

_DATA_QUEUE: Final = 0x20_0000


class Job(NamedTuple):
    """An interface whose data class is to follow a trace, from a time of the monotonic clock, if that is known."""

    pid: int
    interface_index: int
    trace: Trace
    start_s: float | None
    queue_packets: int | None
    """None if no delay line follows the queue, which is then left as it is."""


class Report(NamedTuple):
    """How the pacer has fared. All members go by `End.way`."""

    missed: dict[int, float]
    """The share of what the trace allowed that went unused while packets were waiting."""
    early: dict[int, QueueStats]
    """The backlog that has left tc's queue early."""
    failures: dict[int, str]


class _Process:
    """The pacer's own side."""

    def __init__(self) -> None:
        self.jobs: dict[int, Job] = {}
        self._followers: dict[int, Follower] = {}
        self._sockets: dict[int, tuple[QueueReader, socket.socket]] = {}
        self._missed: dict[int, float] = {}
        self._failures: dict[int, str] = {}

    def handle(self, changes: dict[int, Job | None]) -> Report:
        self._missed |= {way: follower.missed_share() for way, follower in self._followers.items()}
        for way, job in changes.items():
            self._failures.pop(way, None)
            old = self.jobs.pop(way, None)
            if not (old and job and old._replace(queue_packets=job.queue_packets) == job):
                self._followers.pop(way, None)
            if job and job.trace.steps and job.start_s is not None:  # a trace that starts later is unpacked now
                self.jobs[way] = job
        early = {way: follower.early() for way, follower in self._followers.items() if self.jobs[way].queue_packets}
        return Report(self._missed, early, self._failures)

    def tick(self) -> None:
        for way, job in self.jobs.items():
            try:
                self._pace(way, job)
            except (OSError, SetupError) as error:
                self._failures[way] = str(error)

    def _pace(self, way: int, job: Job) -> None:
        assert job.start_s is not None
        if job.pid not in self._sockets:
            with namespace.inside(job.pid):
                self._sockets[job.pid] = (QueueReader(), netlink.open_socket())
        reader, sock = self._sockets[job.pid]
        queue, now_s = reader.read().of(job.interface_index), time.monotonic() - job.start_s
        if way not in self._followers:
            self._followers[way] = Follower(job.trace.steps, now_s, queue)
        follower = self._followers[way]
        follower.update(now_s, queue)
        limiter.set_rate(sock, job.interface_index, LAB_CLASSES, rate_bps := follower.rate_bps(), BURST_S)
        if job.queue_packets:
            limit = follower.limit(job.queue_packets, rate_bps)
            limiter.set_queue(sock, job.interface_index, LAB_CLASSES, limit, _DATA_QUEUE)


def main() -> None:
    """Serve the supervisor, which is on the standard input, until it is gone."""
    with contextlib.suppress(PermissionError):
        os.nice(-10)
    supervisor, process = Connection(0), _Process()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            next_s = time.monotonic() + TICK_S
            process.tick()
            if select.select([supervisor], [], [], max(0.0, next_s - time.monotonic()) if process.jobs else None)[0]:
                supervisor.send(process.handle(supervisor.recv()))


class Pacer:
    """The supervisor's handle on the pacer, which runs only in a lab that needs it."""

    def __init__(self) -> None:
        self._undo = contextlib.ExitStack()
        self._connection: Connection | None = None

    def start(self) -> None:
        if self._connection is None:
            ours, theirs = socket.socketpair()
            with theirs:
                process = subprocess.Popen(module_command(__name__), stdin=theirs.fileno(), start_new_session=True)
            self._undo.callback(process.wait)
            self._undo.callback(process.kill)
            self._connection = self._undo.enter_context(Connection(ours.detach()))

    def assign(self, way: int, job: Job | None) -> None:
        if job:
            self.start()
        self._call({way: job})

    def report(self) -> Report:
        return self._call({})

    def close(self) -> None:
        self._undo.close()

    def _call(self, changes: dict[int, Job | None]) -> Report:
        if self._connection is None:
            return Report({}, {}, {})
        with contextlib.suppress(EOFError, OSError):
            self._connection.send(changes)
            if self._connection.poll(ANSWER_WITHIN_S):
                report: Report = self._connection.recv()
                return report
        raise LabError("the process that makes the links follow their traces has stopped. Start the lab again.")
