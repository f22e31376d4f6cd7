"""Finds the topologies, scenarios and traces that are shipped with the package, whose names work in place of a path."""

import os
from pathlib import Path
from typing import Final

from emu.errors import InputError
from router.errors import quote, suggest

_PACKAGE: Final = Path(__file__).parents[1]
TOPOLOGIES: Final = next(p for p in (_PACKAGE / "topologies", _PACKAGE.parent / "topologies") if p.is_dir())
"""The folder is inside the package in a wheel, and beside the package in a checkout."""
SCENARIOS: Final = TOPOLOGIES / "scenarios"
TRACES: Final = TOPOLOGIES / "traces"


def stem(path: Path) -> str:
    """A file's name as text, even if its bytes are not UTF-8."""
    return os.fsencode(path.stem).decode(errors="replace")


def names(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.*" if folder == TRACES else "*.json"))}


def locate(
    name: str | os.PathLike[str], folder: Path, noun: str, base: Path = Path(), preferred: Path | None = None
) -> Path:
    """A user's file, relative to `base`, or else the shipped one of that name."""
    text = os.fspath(name)
    path, ready = base / text, names(folder) | (names(preferred) if preferred else {})
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if text in ready:
        return ready[text]
    if os.path.isdir(path):
        raise InputError(f"{quote(text)} is a folder, not a {noun} file")
    raise InputError(f"no file {quote(str(path))}, and no shipped {noun} of that name. {suggest(path.stem, ready)}")
