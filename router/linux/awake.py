"""Keeps the CPUs out of their sleep states while timing matters.

An idle core can take milliseconds to wake, above all in a virtual machine. HTB's timers are then late, and a link
carries less than its rate: 5 to 10% less, as measured on a busy cloud host. This makes the kernel's usual request for
low latency, which ends with the process. ANTROUTER_KEEP_AWAKE=0 turns it off.
"""

import contextlib
import os
import struct


class StayAwake:
    def __init__(self) -> None:
        self._fd: int | None = None

    def set(self, wanted: bool) -> None:
        """A container may lack the device. Nothing fails without it, and a run's fidelity shows the lateness."""
        if not wanted and self._fd is not None:
            os.close(self._fd)
            self._fd = None
        elif wanted and self._fd is None and os.environ.get("ANTROUTER_KEEP_AWAKE") != "0":
            with contextlib.suppress(OSError):
                self._fd = os.open("/dev/cpu_dma_latency", os.O_WRONLY)
                os.write(self._fd, struct.pack("i", 0))
