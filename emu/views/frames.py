"""Prints decoded link frames, from a capture for example, as lines of text or as JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final

from router.errors import printable

_SHOWN_BYTES: Final = 32


def print_json(entries: Iterable[Mapping[str, Any]]) -> None:
    """Print one JSON document, with an entry on each line. It is closed properly even if reading an entry fails."""
    print('{"packets": [', end="")
    try:
        for index, entry in enumerate(entries):
            print("," * bool(index), json.dumps(entry), sep="\n", end="")
    finally:
        print("\n]}")


def lines(entry: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines that describe one entry. The entry must come from a `Decoder` that gives readable values."""
    time_s, header = entry["time_s"], entry.get("header")
    start = f"{entry['frame']:>5} {'' if time_s is None else f'{time_s:.6f}':>10}  "
    if "from" in entry:
        start += f"{entry['from']} > {entry['to']}  "
    if header:
        start += f"{header['source']} → {header['destination']}  "
    body: list[str] = []
    if "message" in entry:
        body += _message_lines(entry["message"], "")
    elif "packet" in entry:
        body.append((_data_header_text(header) if header else "") + _packet_text(entry["packet"]))
        body += [line for rider in entry.get("riders", ()) for line in _message_lines(rider, "rider: ")]
    else:
        body.append(f"{entry.get('other') or 'malformed: ' + entry['malformed']}: {_shortened(entry['data'])}")
    cut = f"  (only {entry['captured_bytes']} bytes were captured)" if "captured_bytes" in entry else ""
    yield printable(start + body[0] + cut)
    yield from (printable(" " * 20 + line) for line in body[1:])


def _data_header_text(header: Mapping[str, Any]) -> str:
    label = {"waypoint": "by way of {}", "path": "path {}", "past waypoint": "past its waypoint"}
    words = [f"data, hop {header['hops']}", label.get(header["label_kind"], "").format(header["label"])]
    words.append(f"number {header['number']}" if header["number"] != "0" else "")
    return ", ".join(filter(None, words)) + ": "


def _packet_text(packet: Mapping[str, Any]) -> str:
    rest = dict(packet)
    source, target = (_end_text(rest.pop(end), rest.pop(f"{end}_port", None)) for end in ("source", "target"))
    return f"{rest.pop('protocol').upper()} {source} > {target} {_key_values(rest)}"


def _end_text(address: str, port: int | None) -> str:
    return address if port is None else f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def _message_lines(message: Mapping[str, Any], prefix: str) -> Iterator[str]:
    fields = {key: value for key, value in message.items() if key != "name" and (key != "type" or "data" in message)}
    first, *rest = _record_lines(fields)
    yield f"{prefix}{message['name']}  {first}".rstrip()
    yield from (("  " if prefix else "") + line for line in rest)


def _record_lines(record: Mapping[str, Any]) -> Iterator[str]:
    """Yield a line of the record's own values, and then lines for each item of its lists.

    A list whose items hold nothing but a router is short, so it stays on the first line.
    """
    lists = {key: value for key, value in record.items() if isinstance(value, list)}
    bare = {key: value for key, value in lists.items() if value and all(set(item) == {"router"} for item in value)}
    own = {key: value for key, value in record.items() if key not in lists}
    yield _key_values(own | {key: ",".join(str(item["router"]) for item in value) for key, value in bare.items()})
    for item in (item for key, value in lists.items() if key not in bare for item in value):
        first, *rest = _record_lines(item)
        yield first
        yield from ("  " + line for line in rest)


def _key_values(values: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={_shortened(v) if key in ('data', 'malformed') else v}" for key, v in values.items())


def _shortened(digits: str) -> str:
    return digits if len(digits) <= 2 * _SHOWN_BYTES else digits[: 2 * _SHOWN_BYTES] + "..."
