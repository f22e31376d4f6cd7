"""Finds fonts for names that Matplotlib's own font cannot draw, such as those in Chinese or Japanese.

Where no installed font has a node's name, figures show its host name in its place.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Final

import matplotlib
from matplotlib import font_manager, ft2font

from router.errors import printable, quote

_OWN_FAMILY: Final = "DejaVu Sans"
_stand_ins: Final = ContextVar[Mapping[str, str]]("stand_ins")


def drawable(text: str) -> str:
    """A user's text as a figure can show it."""
    for name, stand_in in _stand_ins.get({}).items():
        text = text.replace(name, stand_in)
    return printable(text)


@contextlib.contextmanager
def for_names(names: Iterable[str], host_names: Callable[[], Mapping[str, str]] = dict) -> Iterator[list[str]]:
    """Let the figures that are drawn inside this context show these names. It gives a warning, if some cannot be."""
    names = [name for name in dict.fromkeys(names) if not name.isascii()]
    letters = {letter for name in names for letter in name if letter.isprintable()}
    missing = letters - _drawn_by(font_manager.findfont(_OWN_FAMILY), letters)
    families, missing = _installed(missing) if missing else ([], missing)
    lacking = sorted((name for name in names if missing & set(name)), key=len, reverse=True)
    hosts = host_names() if lacking else {}
    stand_ins = {name: hosts.get(name) or name.encode("unicode_escape").decode() for name in lacking}
    warnings = [
        f"no installed font has the letters of some names, so figures show {quote(name)} as {stand_ins[name]},"
        " and others likewise. For Chinese, Japanese and Korean, install fonts-noto-cjk."
        for name in lacking[:1]
    ]
    token = _stand_ins.set(stand_ins)
    try:
        with matplotlib.rc_context({"font.family": [_OWN_FAMILY, *families]} if families else {}):
            yield warnings
    finally:
        _stand_ins.reset(token)


def _drawn_by(path: str, letters: set[str]) -> set[str]:
    try:
        font = ft2font.FT2Font(path)
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
        return set()
    return {letter for letter in letters if font.scalable and font.get_char_index(ord(letter))}


def _installed(missing: set[str]) -> tuple[list[str], set[str]]:
    """The families that draw these letters, and the letters that none draws.

    The fonts are listed afresh, since Matplotlib's cache does not know those that were installed after it was made.
    """
    found = {path: _drawn_by(path, missing) for path in sorted(font_manager.findSystemFonts())}
    families = []
    for path in sorted(found, key=lambda path: (-len(found[path]), "Sans" not in path, "Bold" in path)):
        if found[path] & missing:
            font = font_manager.ttfFontProperty(ft2font.FT2Font(path))
            # Matplotlib warns of a family that lacks a weight, even if no letter is taken from it.
            font_manager.fontManager.ttflist += [dataclasses.replace(font, weight=weight) for weight in (400, 700)]
            families.append(font.name)
            missing = missing - found[path]
    return families, missing
