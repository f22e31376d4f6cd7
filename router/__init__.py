"""A user-space IP router that steers around congestion. It imports nothing from `emu`.

It exports the names that a plug-in algorithm needs.
"""

from router.algorithms.base import (
    Algorithm,
    Context,
    Fact,
    Load,
    Measurement,
    MeasureParameter,
    Params,
    PortInfo,
    about,
)
from router.algorithms.link_state import LinkStateAlgorithm, LinkStateParams
from router.errors import InputError
from router.forwarding.table import LabelledPath, Sample, Sampling, Traffic
from router.wire import MalformedMessage

__all__ = [
    "Algorithm",
    "Context",
    "Fact",
    "InputError",
    "LabelledPath",
    "LinkStateAlgorithm",
    "LinkStateParams",
    "Load",
    "MalformedMessage",
    "MeasureParameter",
    "Measurement",
    "Params",
    "PortInfo",
    "Sample",
    "Sampling",
    "Traffic",
    "about",
]
