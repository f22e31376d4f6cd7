"""`InputError` is the user's to mend, and exit status 2. `LabError` is a failure, and exit status 1."""

from router.errors import InputError, SetupError

LabError = SetupError

__all__ = ["InputError", "LabError"]
