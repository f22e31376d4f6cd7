"""Writes results to disk, as `result.json` and CSV tables, and finds them again."""

import contextlib
import enum
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import msgspec

from emu.errors import InputError, LabError
from emu.results import reading
from emu.results.model import Result
from emu.support import signals
from emu.support.output_files import flatten, give_to_user, write, write_csv
from router import textfile
from router.errors import printable

RESULT: Final = "result.json"
TABLES: Final = ("summary.csv", "flows.csv", "links.csv", "series.csv")
PROGRAMS: Final = "programs.csv"
"""A table that only a run with programs has."""
RUN_FILES: Final = (RESULT, *TABLES, PROGRAMS)
CHECKSUM: Final = ".finished"
"""A file beside a campaign's result. It holds a digest of the run's key, the result, and whether it is final."""
REPORT: Final = "report.html"
REPORT_FILES: Final = (REPORT, "runs.csv", "figures")


class State(enum.Enum):
    """What a campaign finds in the folder of one of its runs."""

    ABSENT = enum.auto()
    FINISHED = enum.auto()
    UNFINISHED = enum.auto()
    """A result of this run that is partial or cannot be trusted. The campaign may replace it."""
    FOREIGN = enum.auto()
    """A result that was edited or damaged, or that something else wrote. It must not be replaced."""


def summary_row(result: Result) -> dict[str, object]:
    run = {
        key: getattr(result, key) for key in ("algorithm", "engine", "forwarder", "seed", "load", "slowdown", "partial")
    }
    bound = {"bound_loss_percent": result.bound.loss_percent, "bound_peak_utilization": result.bound.peak_utilization}
    figures = flatten(msgspec.to_builtins(result.summary))
    if result.programs:
        figures["programs_failed"] = sum(program.has_failed for program in result.programs)
    figures.pop("transfers", None)  # it is left as a column only if there are none
    return {"scenario": result.scenario["name"], **run, "fidelity_ok": result.fidelity.ok, **figures, **bound}


def _series_rows(result: Result) -> Iterator[dict[str, object]]:
    fields = msgspec.structs.asdict(result.series)
    columns = flatten({k: v for k, v in fields.items() if k not in ("interval_s", "links", "next_hops", "replay")})
    for step in range(len(result.series.time_s)):
        yield {name: values[step] if values else None for name, values in columns.items()}


def save(result: Result, folder: Path, key: str | None = None) -> None:
    """Write a result and then its tables, which can be made again from it. In a campaign, `key` identifies the run."""
    save_result(result, folder, key)
    save_tables(result, folder)


def save_result(result: Result, folder: Path, key: str | None = None) -> None:
    """Write `result.json`, and remove the tables of any result that it replaces.

    A campaign's checksum comes first, so that a kill leaves no result that would later pass for an edited one.
    """
    with signals.deferred():
        encoded = _encode(result)
        if key is None:
            write(folder / RESULT, encoded)
            _remove(folder, *TABLES, PROGRAMS, CHECKSUM)
        else:
            _remove(folder, *RUN_FILES)
            write(folder / CHECKSUM, _checksum(key, encoded, finished=not result.partial))
            write(folder / RESULT, encoded)


def rescue(result: Result, key: str | None = None) -> str:
    """Save a result that cannot go where it belongs, and return a sentence that says where it is.

    It goes to a new temporary folder or, if that fails too, to stderr.
    """
    encoded = _encode(result)
    with signals.deferred():
        try:
            folder = Path(tempfile.mkdtemp(prefix="antrouter-result-"))
            give_to_user(folder)
            write(folder / RESULT, encoded)
        except (OSError, LabError):
            print(encoded.decode(), end="", file=sys.stderr, flush=True)
            return "The result is printed above, as JSON."
        if key is not None:
            with contextlib.suppress(LabError):
                write(folder / CHECKSUM, _checksum(key, encoded, finished=not result.partial))
    return f"The result is kept in {printable(str(folder / RESULT))}."


def _encode(document: object) -> bytes:
    return msgspec.json.encode(document) + b"\n"


def _remove(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise LabError(f"cannot write {printable(str(path))}: {error.strerror}") from error


def save_tables(result: Result, folder: Path) -> None:
    if result.programs:  # first, because a campaign takes the other tables as the sign that all were written
        write_csv(folder / PROGRAMS, [program.row() for program in result.programs])
    write_csv(folder / "summary.csv", [summary_row(result)])
    write_csv(folder / "flows.csv", [_ends_first(flatten(msgspec.to_builtins(flow))) for flow in result.flows])
    write_csv(folder / "links.csv", msgspec.to_builtins(result.links))
    write_csv(folder / "series.csv", list(_series_rows(result)))


def _checksum(key: str, encoded: bytes, finished: bool) -> bytes:
    return hashlib.sha256(key.encode() + b"unfinished" * (not finished) + encoded).hexdigest().encode()


def state(folder: Path, key: str) -> State:
    """Find out what a campaign's folder holds of the run with this key."""
    if not os.path.lexists(folder / RESULT):
        return State.ABSENT
    with contextlib.suppress(OSError, InputError, UnicodeError):
        recorded = textfile.decode((folder / CHECKSUM).read_bytes()).strip().encode()
        for encoded in _encodings(folder / RESULT):
            for found in (State.FINISHED, State.UNFINISHED):
                if recorded == _checksum(key, encoded, found is State.FINISHED):
                    return found
    return State.FOREIGN


def _encodings(path: Path) -> Iterator[bytes]:
    """The file as it is, and then as we would write it: a change of indentation or line ends is not an edit."""
    yield textfile.read_bytes(path, reading.MAX_BYTES)
    yield _encode(reading.open_document(path).raw)


def mark_unfinished(folder: Path, key: str) -> None:
    """Have the next campaign do this run again, and allow it to replace the result."""
    write(folder / CHECKSUM, _checksum(key, _encode(reading.open_document(folder / RESULT).raw), finished=False))


def remove_runs(folder: Path) -> None:
    """Delete the files of earlier runs, which a later report would mix in, and nothing else."""
    for path in list(folder.glob(f"*/{RESULT}")):
        _remove(path.parent, *RUN_FILES, CHECKSUM)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()


def _ends_first(row: dict[str, object]) -> dict[str, object]:
    return dict.fromkeys(("source", "target", "protocol", "start_s", "stop_s")) | row


def load_all(place: Path) -> list[Result]:
    return [reading.load(path) for path in find(place)]


def find(place: Path) -> list[Path]:
    """The path itself if it is a file, or else every `result.json` under it."""
    paths = [place] if place.is_file() else sorted(place.rglob(RESULT))
    if not paths:
        cause = f"has no {RESULT}" if place.is_dir() else "does not exist"
        raise InputError(f"{printable(str(place))} {cause}. `emu run --out DIR` and `emu compare` write results.")
    return paths
