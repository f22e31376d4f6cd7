"""The one place where a user's JSON file is read, however an editor saved it."""

import json
import os
from pathlib import Path
from typing import Final

from router.errors import InputError, printable, quote

MAX_BYTES: Final = 64_000_000


def read_json(path: Path, max_bytes: int = MAX_BYTES) -> object:
    place = printable(str(path))
    try:
        with path.open("rb") as file:
            raw = file.read(min(max_bytes, os.fstat(file.fileno()).st_size or MAX_BYTES) + 1)
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{place}: the file is larger than {max_bytes // 1_000_000} MB")
    try:
        text = raw.decode(json.detect_encoding(raw))
        if not text.strip():
            raise ValueError("the file is empty")
        return json.loads(text, object_pairs_hook=_unique_keys)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{place}: line {line}: the text is not UTF-8 or UTF-16. Save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{place}: line {error.lineno}, column {error.colno}: {_cause(error)}") from None
    except RecursionError:
        raise InputError(f"{place}: lists or objects are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {quote(key)} is given twice, as {quote(found[key])} and {quote(value)}")
        found[key] = value
    return found


def _cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments. Remove this one."
    if before.endswith(",") and after.startswith(("]", "}")):
        return "JSON allows no comma before a closing bracket. Remove it."
    return f"not valid JSON: {error.msg[0].lower()}{error.msg[1:]}"
