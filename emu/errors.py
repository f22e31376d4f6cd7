"""`InputError` is the user's to mend, and exit status 2. `LabError` is a failure, and exit status 1."""

import sys

from router.errors import InputError, SetupError

LabError = SetupError

__all__ = ["InputError", "Interrupted", "LabError", "require_linux"]


class Interrupted(LabError):
    """The user ended a command before its time."""


def require_linux() -> None:
    """Call it before importing anything that builds a lab."""
    if sys.platform != "linux":
        raise LabError("a lab needs Linux. Use --engine sim for experiments, or the Vagrantfile's virtual machine.")
