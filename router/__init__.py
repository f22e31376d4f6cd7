"""A user-space IP router that steers around congestion. It imports nothing from `emu`."""

from router.errors import InputError

__all__ = ["InputError"]
