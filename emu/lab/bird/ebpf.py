"""Just enough of eBPF to load a few short tc programs, with no compiler: instructions, and memory shared with them."""

import ctypes
import mmap
import os
import platform
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Final, NamedTuple, TypeAlias

from emu.errors import LabError

_SYSCALLS: Final = {"x86_64": 321, "aarch64": 280, "riscv64": 280}  # all little-endian
_MAP_CREATE, _PROGRAM_LOAD, _ARRAY, _MAPPABLE, _CLASSIFIER, _MAP_VALUE = 0, 5, 2, 0x400, 3, 2
_libc: Final = ctypes.CDLL(None, use_errno=True)


class Op(IntEnum):
    """The operation codes of the eBPF instructions that the hooks use."""

    SET = 0xB7
    COPY = 0xBF
    ADD = 0x07
    SHIFT_RIGHT = 0x77
    FROM_NETWORK_ORDER = 0xDC
    LOAD_8 = 0x71
    LOAD_16 = 0x69
    LOAD_32 = 0x61
    LOAD_64 = 0x79
    LOAD_WIDE = 0x18
    STORE_8 = 0x73
    STORE_32 = 0x63
    ADD_TO_MEMORY = 0xDB
    IF_EQUAL = 0x15
    IF_EQUAL_32 = 0x16
    IF_ABOVE = 0x25
    IF_UNEQUAL = 0x55
    IF_AT_MOST = 0xB5
    IF_BELOW_REGISTER = 0xAD
    CALL = 0x85
    EXIT = 0x95


class Step(NamedTuple):
    """One eBPF instruction."""

    op: int
    target: int = 0
    source: int = 0
    offset: int | str = 0
    """In memory, or the label that a jump goes to."""
    value: int = 0


Code: TypeAlias = list[Step | str]
"""A text labels the step after it."""


def _bpf(command: int, attributes: bytes) -> int:
    if (number := _SYSCALLS.get(platform.machine())) is None:
        raise LabError(f"kernel forwarding is not supported on {platform.machine()}")
    fd: int = _libc.syscall(number, command, attributes, len(attributes))
    if fd < 0:
        raise LabError(
            f"the kernel refuses the eBPF that counts its packets ({os.strerror(ctypes.get_errno())})."
            " It needs CONFIG_BPF_SYSCALL, and a container must be privileged."
        )
    return fd


def load(code: Sequence[Step | str]) -> int:
    """Load a program into the kernel, and give its file descriptor."""
    steps: list[Step] = []
    labels = {}
    for item in code:
        if isinstance(item, str):
            labels[item] = len(steps)
        else:
            steps.append(item)
    encoded = b""
    for at, (op, target, source, offset, value) in enumerate(steps):
        distance = labels[offset] - at - 1 if isinstance(offset, str) else offset
        encoded += struct.pack("<BBhi", op, source << 4 | target, distance, value)
    program, licence = ctypes.create_string_buffer(encoded), ctypes.create_string_buffer(1)
    return _bpf(_PROGRAM_LOAD, struct.pack("IIQQ", _CLASSIFIER, len(steps), *map(ctypes.addressof, (program, licence))))


class SharedWords:
    """64-bit words that programs and this process both read and write."""

    def __init__(self, count: int) -> None:
        self._fd = _bpf(_MAP_CREATE, struct.pack("5I", _ARRAY, 4, 8 * count, 1, _MAPPABLE))
        self._memory = mmap.mmap(self._fd, 8 * count)
        self.words = memoryview(self._memory).cast("Q")

    def address(self, register: int, word: int) -> Code:
        return [Step(Op.LOAD_WIDE, register, _MAP_VALUE, value=self._fd), Step(0, value=8 * word)]

    def close(self) -> None:
        self.words.release()
        self._memory.close()
        os.close(self._fd)
