"""A lab's state folder, the one thing that it makes outside its namespaces.

The supervisor holds a lock on the folder for as long as it lives. An unlocked folder is what a killed
supervisor left, and lists the namespaces that may still have processes in them.
"""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from emu.errors import LabError
from emu.lab.machine import namespace, sharing
from emu.lab.machine.namespace import Identity
from router.daemon import rpc
from router.errors import quote

_MARK: Final = "antrouter-lab"


def root() -> Path:
    return Path(os.environ.get("ANTROUTER_STATE_DIR") or "/run/antrouter").absolute()


def _boot_id() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


@contextlib.contextmanager
def _root_lock() -> Iterator[None]:
    """Makes claiming, probing and removing folders take turns. The last lab removes the root."""
    while True:
        with contextlib.suppress(FileExistsError):
            root().mkdir(mode=0o700, parents=True)
            root().chmod(0o711)  # whatever the umask: others may pass, but neither list nor lock it
        with contextlib.suppress(FileNotFoundError):
            fd = os.open(root(), os.O_RDONLY)
            fcntl.flock(fd, fcntl.LOCK_EX)
            if os.fstat(fd).st_nlink:
                break
            os.close(fd)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            root().rmdir()
        os.close(fd)


class Folder:
    """The state folder of one lab, with its sockets, its logs and the list of its namespaces."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.path = root() / name
        self.socket = self.path / "supervisor.sock"
        self.log = self.path / "supervisor.log"
        self._record = self.path / _MARK  # the boot id, the supervisor's pid, then a namespace a line
        self._lock: int | None = None

    def router_file(self, number: int, suffix: str) -> Path:
        return self.path / f"{number}.{suffix}"

    def claim(self) -> None:
        """Become this lab's supervisor, after clearing away what killed ones left."""
        clear_abandoned()
        with _root_lock():
            with contextlib.suppress(OSError):  # empty, if a supervisor was killed before it could write its record
                if not self._is_held():
                    self.path.rmdir()
            try:
                self.path.mkdir(mode=0o700)
            except FileExistsError:
                raise LabError(
                    f"the lab {quote(self.name)} is already running. Stop it with `emu down --lab {self.name}`,"
                    " or name this one with --lab."
                ) from None
            self._lock = os.open(self.path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX)
            self._record.write_text(f"{_boot_id()}\n{os.getpid()}\n")

    def record(self, identity: Identity) -> None:
        with self._record.open("a") as record:
            record.write(f"{identity.inode} {identity.cookie}\n")

    def share(self, bound: Path, uid: int) -> None:
        with _root_lock():
            sharing.publish(self.path, bound, uid)

    def release(self) -> None:
        """End what runs in the lab and remove the folder, if this object claimed it."""
        if self._lock is None:
            return
        self.end_processes()
        with _root_lock():
            self._remove()
            os.close(self._lock)
            self._lock = None

    def end_processes(self) -> None:
        lines = self._lines()
        if lines[:1] == [_boot_id()]:
            namespace.end_processes({Identity(*map(int, line.split())) for line in lines[2:]})

    def supervisor_pid(self) -> int | None:
        """The supervisor's process id, or None if it is not running."""
        with _root_lock():
            lines = self._lines() if self._is_held() else []
        return int(lines[1]) if len(lines) > 1 else None

    def _remove(self) -> None:
        sharing.withdraw(self.path)
        shutil.rmtree(self.path)

    def _lines(self) -> list[str]:
        """Whole lines only: a full disk can cut the last one short."""
        return self._record.read_text().split("\n")[:-1] if self._record.exists() else []

    def _is_held(self) -> bool:
        try:
            fd = os.open(self.path, os.O_RDONLY)
        except FileNotFoundError:
            return False
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(fd)
        return False


class WatchedFolder(Folder):
    """A lab as a user without root sees it: one socket."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.socket = sharing.socket_path(root(), name)

    def supervisor_pid(self) -> int | None:
        return rpc.listener(self.socket)


def _folders() -> list[Folder]:
    """The folders of labs. Anything else in the root is not ours to touch."""
    return [Folder(path.name) for path in sorted(root().iterdir()) if (path / _MARK).exists()]


def survey() -> tuple[list[Folder], list[Folder]]:
    """The labs that are running, and those whose supervisor was killed. Without root, only the user's own."""
    held: dict[Folder, bool]
    if os.geteuid():
        held = {lab: lab.supervisor_pid() is not None for lab in map(WatchedFolder, sharing.own_labs(root()))}
    else:
        with _root_lock():
            held = {folder: folder._is_held() for folder in _folders()}
    return [folder for folder in held if held[folder]], [folder for folder in held if not held[folder]]


def clear_abandoned() -> list[str]:
    """Remove the labs whose supervisor was killed, and give their names."""
    with _root_lock():
        abandoned = [folder for folder in _folders() if not folder._is_held()]
        for folder in abandoned:
            folder.end_processes()
            folder._remove()
    return [folder.name for folder in abandoned]
