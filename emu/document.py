"""Walks a user's JSON document, so that every error names its place: `kite.json: links[3].target: ...`."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from emu.errors import InputError
from router.errors import printable, quote, suggest

T = TypeVar("T")
Word = TypeVar("Word", bound=str)


@dataclass(frozen=True, slots=True)
class Value:
    """A value in a document, and where it stands."""

    raw: object
    origin: str = ""
    path: str = ""

    def locate(self, cause: str) -> str:
        return ": ".join(filter(None, (printable(self.origin), printable(self.path), cause)))

    def fail(self, cause: str) -> NoReturn:
        raise InputError(self.locate(cause)) from None

    def parse(self, parser: Callable[[object], T]) -> T:
        """Apply a parser whose `ValueError` gives the cause."""
        try:
            return parser(self.raw)
        except ValueError as error:
            self.fail(str(error))

    def fields(
        self, known: Collection[str], required: Collection[str] = (), ignored: set[str] | None = None
    ) -> dict[str, "Value"]:
        """An object's members. An unknown key is an error, unless there is a set to collect it in."""
        if not isinstance(self.raw, Mapping):
            self.fail(f"expected an object in braces, not {quote(self.raw)}")
        found = {}
        for key, raw in self.raw.items():
            member = Value(raw, self.origin, f"{self.path}.{key}" if self.path else str(key))
            if key in known:
                found[key] = member
            elif ignored is None:
                member.fail(f"unknown key {quote(key)}. {suggest(str(key), known)}")
            else:
                ignored.add(str(key))
        for key in required:
            if key not in found:
                self.fail(f"the key {quote(key)} is missing")
        return found

    def items(self) -> Iterator["Value"]:
        if not isinstance(self.raw, list | tuple):
            self.fail(f"expected a list in brackets, not {quote(self.raw)}")
        return (Value(raw, self.origin, f"{self.path}[{index}]") for index, raw in enumerate(self.raw))

    def text(self) -> str:
        if not isinstance(self.raw, str):
            self.fail(f"expected text in quotes, not {quote(self.raw)}")
        if any("\ud800" <= c <= "\udfff" for c in self.raw):
            self.fail("the text holds half of a surrogate pair, which is no character")
        return self.raw

    def name(self) -> str:
        """Text that is not empty. A whole number stands for its digits, as in NetworkX's files."""
        if isinstance(self.raw, int) and not isinstance(self.raw, bool):
            return str(self.raw)
        return self.text() or self.fail("a name cannot be empty")

    def one_of(self, noun: str, choices: Collection[Word]) -> Word:
        word = self.text().strip().lower()
        for choice in choices:
            if choice == word:
                return choice
        self.fail(f"no {noun} {quote(self.raw)}. {suggest(word, choices)}")

    def flag(self) -> bool:
        if not isinstance(self.raw, bool):
            self.fail(f"expected true or false, not {quote(self.raw)}")
        return self.raw

    def number(self, least: float = -math.inf, most: float = math.inf) -> float:
        if isinstance(self.raw, bool) or not isinstance(self.raw, int | float) or not abs(self.raw) < 1e300:
            self.fail(f"expected a number, not {quote(self.raw)}")
        if not least <= self.raw <= most:
            limits = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            self.fail(f"{quote(self.raw)} is out of range. It must be {limits}.")
        return self.raw

    def seed(self) -> int:
        return self.whole(0, 2**53)

    def whole(self, least: float = -math.inf, most: float = math.inf) -> int:
        number = self.number(least, most)
        if number != int(number):
            self.fail(f"expected a whole number, not {quote(self.raw)}")
        return int(number)
