"""From a file's bytes to its text. Unicode tells what it is; a code page has to be given, or guessed."""

import contextlib
import re
from typing import Final

from emu.support.document import Value
from emu.topology.reading import compression, unsupported
from router import textfile
from router.errors import quote

_DECLARED: Final = re.compile(rb"""\s*+<\?xml[^>]{0,80}encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)


def decode(raw: bytes, encoding: str | None, place: Value) -> tuple[str, str | None]:
    """The text with Unix line ends, and what was guessed.

    The bytes may be compressed. The encoding is for a file that is not Unicode.
    """
    text, guessed = _characters(compression.unpack(raw, place), encoding, place)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guessed


def _characters(raw: bytes, encoding: str | None, place: Value) -> tuple[str, str | None]:
    unsupported.refuse_bytes(raw, place)
    try:
        return textfile.decode(raw), None
    except UnicodeDecodeError as error:
        place = Value(None, place.origin, f"line {raw[: error.start].count(10) + 1}")
        if error.encoding != "utf-8" or raw.startswith(b"\xef\xbb\xbf"):
            place.fail(f"the text starts as {error.encoding.upper()}, and here it is not. Save it again.")
    declared = _DECLARED.match(raw)
    if encoding := encoding or (declared[1].decode() if declared else None):
        try:
            return raw.decode(encoding), None
        except (LookupError, ValueError):
            place.fail(f"the text is neither UTF-8 nor {quote(encoding)}. Give its --encoding.")
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", raw[:1_000_000]) if not word.isascii()]
    if 2 * sum(word.decode(errors="ignore").encode() == word for word in words) >= len(words) > 0:
        place.fail("the text is UTF-8 elsewhere, and here it is not. Mend this line, or give --encoding.")
    for encoding in _likely(words):
        with contextlib.suppress(UnicodeDecodeError):
            example = f", which gives {quote(words[0].decode(encoding))}" if words else ""
            return raw.decode(encoding), f"the text is not UTF-8, and is read as {encoding}{example}"
    place.fail("the text is neither UTF-8 nor in a European code page. Give its --encoding.")


def _likely(words: list[bytes]) -> list[str]:
    """Cyrillic words have no ASCII in them. The wrong Latin code page puts signs such as £ into words."""
    if 2 * sum(len(word) > 2 and min(word) > 0xA0 for word in words) > len(words):
        return ["cp1251"]
    spelt = [word for word in words if len(word) > 2]
    return sorted(("cp1252", "cp1250"), key=lambda page: sum(not w.decode(page, "replace").isalpha() for w in spelt))
