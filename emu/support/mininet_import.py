"""Lets Mininet be imported by Python 3.12 and later."""

import contextlib
import importlib.util
import sys
import types
import warnings
from collections.abc import Iterator


@contextlib.contextmanager
def stand_in_for_distutils() -> Iterator[None]:
    """Mininet imports one class of distutils, which left Python in 3.12, and uses it for Open vSwitch alone."""
    names = ("distutils", "distutils.version") if importlib.util.find_spec("distutils") is None else ()
    for name in names:
        sys.modules[name] = types.ModuleType(name)
        vars(sys.modules[name])["StrictVersion"] = None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for name in names:
            del sys.modules[name]
