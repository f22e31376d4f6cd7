"""Rows and cells of an edge list or a spreadsheet's export, and the numbers in them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Final

from emu.topology.reading.source import Source
from router.errors import quote

SPACES: Final = " "
DELIMITERS: Final = ("\t", ";", ",", "|", SPACES)

_WORD: Final = re.compile(r'"[^"]*"(?!\S)|\{.*|\S+')
_FOLLOWER: Final = re.compile(r"[kmgt]?b(?:it|ps)?s?(?:/s)?|[kmg]|[muµ]?s|%|km", re.IGNORECASE)
_ARROWS: Final = ("--", "->", "<->", "-", "<-->")
_COMMENT: Final = re.compile(r"\s*(?:#|//|%)")
_AMOUNT: Final = re.compile(r"(?:\w+=)?[-+\d.,eE]*\d")
_ONLY_NUMBERS: Final = re.compile(r"[\d\s.]*")
_FIGURE: Final = re.compile(r"([+-]?\d(?:[\d.,]|[ '\u2019\xa0\u202f](?=\d{3})){0,60})(.*)", re.DOTALL)
_EITHER: Final = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED: Final = {
    mark: re.compile(rf"[+-]?\d{{1,3}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?") for mark, group in (".,", ",.")
}


def split_words(line: str) -> list[str]:
    """At spaces, except inside quotes and braces, and before a unit. A comment may end the line."""
    if _ONLY_NUMBERS.fullmatch(line):  # most lines of large files
        return line.split()
    words: list[str] = []
    for word in _WORD.findall(line):
        if word.startswith("#") and len(words) > 1:
            break
        if len(words) > 2 and (word[0] in "([" or (_FOLLOWER.fullmatch(word) and _AMOUNT.fullmatch(words[-1]))):
            words[-1] += f" {word}"
        else:
            words.append(word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word)
    return [words[0], *words[2:]] if len(words) > 2 and words[1] in _ARROWS else words


def rows(source: Source, delimiter: str, text: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """Numbered rows of trimmed cells, without blank rows, rules and comments."""
    lines = ("\n" if _COMMENT.match(line) else line for line in io.StringIO(source.text if text is None else text))
    if delimiter == SPACES:
        yield from ((number, words) for number, line in enumerate(lines, 1) if _has_content(words := split_words(line)))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            # A spreadsheet's apostrophe keeps text from being a formula.
            cells = [re.sub(r"^'(?=[-+=@])", "", cell.strip(" \t\n\xa0\u200b\ufeff")) for cell in row]
            if _has_content(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        source.at(reader.line_num).fail(f"not a table: {error}")


def _has_content(cells: list[str]) -> bool:
    return any(cell.strip("-:=") for cell in cells)


class Numbers:
    """Reads a table's numbers by the decimal mark that it uses. 1,500 alone does not tell."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        figures = (match[1] for cell in cells if (match := _FIGURE.fullmatch(cell)))
        marks = {mark for figure in figures if (mark := _decimal_mark(figure))}
        self._certain = len(marks) == 1
        self._mark = marks.pop() if self._certain else "," if delimiter == ";" else "."

    def plain(self, cell: str) -> str:
        """With a decimal point, and nothing between thousands. Raises `ValueError`."""
        if not (match := _FIGURE.fullmatch(unicodedata.normalize("NFKC", cell).replace("\u2212", "-"))):
            return cell
        figure = re.sub(r"[^\d.,+-]", "", match[1])
        if _EITHER.fullmatch(figure) and self._mark not in figure and not self._certain:
            raise ValueError(f"{quote(cell)} could have decimals or thousands. Write thousands with nothing between.")
        mark = _decimal_mark(figure) or self._mark
        if _GROUPED[mark].fullmatch(figure):
            figure = figure.replace("." if mark == "," else ",", "")
        return figure.replace(mark, ".") + match[2]


def _decimal_mark(figure: str) -> str | None:
    marks = [c for c in figure if c in ".,"]
    if not marks or _EITHER.fullmatch(figure):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else "." if marks[-1] == "," else ","
