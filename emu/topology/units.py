"""Converts text with a unit, such as "5ms", to a number in the code's own unit, and back. Units are decimal."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Final

from router.errors import quote

MIN_RATE_BPS: Final = 1e3
MAX_RATE_BPS: Final = 400e9
MAX_ANY_RATE_BPS: Final = 1e21
BYTE_MULTIPLES: Final = {"kB": 10**3, "MB": 10**6, "GB": 10**9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}

_QUANTITY: Final = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,3})?)\s*+(.*)", re.ASCII | re.DOTALL)
_RATE_UNITS: Final = {
    prefix + unit: 10**power
    for prefix, power in (("", 0), ("k", 3), ("m", 6), ("g", 9), ("t", 12))
    for unit in ("", "b", "b/s", "b/sec", "bps", "bit", "bit/s", "bit/sec", "bits", "bits/s", "bits/sec")
} | {"": 10**6}
_TIME_UNITS: Final = {
    unit: Decimal(scale)
    for scale, units in (
        ("1e-9", "ns"),
        ("1e-6", "us usec µs μs microsecond microseconds"),
        ("1e-3", "ms msec millisecond milliseconds"),
        ("1", "s sec secs second seconds"),
        ("60", "min mins minute minutes"),
        ("3600", "h hour hours"),
    )
    for unit in units.split()
}


def _quantity(value: object, units: Mapping[str, int | Decimal], example: str) -> float:
    is_scalar = isinstance(value, str | int | float) and not isinstance(value, bool)
    match = _QUANTITY.fullmatch(" ".join(str(value).split())) if is_scalar else None
    if match is None:
        raise ValueError(f"cannot read {quote(value)}. Write it like {example}.")
    number, unit = match.groups()
    if unit.startswith(","):
        raise ValueError(
            f"{quote(value)} has an ambiguous comma. Write decimals with a point, and thousands with nothing."
        )
    if unit.lower() not in units:
        raise ValueError(f"unknown unit {quote(unit)} in {quote(value)}. Write it like {example}.")
    if Decimal(number) < 0:
        raise ValueError(f"{quote(value)} is negative")
    return abs(float(Decimal(number) * units[unit.lower()]))


def parse_any_rate(value: object) -> float:
    """Bits a second, whether or not a lab could carry them. A bare number is Mbit/s."""
    if isinstance(value, str) and re.search(r"(?<![A-Za-z])[kKmMgGtT]?B(/s|/sec|ps)?\s*$", value):
        raise ValueError(f'{quote(value)} could mean bytes or bits. Give bits, like "10Mbit".')
    rate_bps = _quantity(value, _RATE_UNITS, '"10Mbit", "64kbit" or "1Gbit"')
    if rate_bps > MAX_ANY_RATE_BPS:
        raise ValueError(f"{quote(value)} is out of range for a rate")
    return rate_bps


def parse_rate(value: object) -> float:
    rate_bps = parse_any_rate(value)
    if not MIN_RATE_BPS <= rate_bps <= MAX_RATE_BPS:
        raise ValueError(f"{quote(value)} is out of range. A rate is from 1kbit to 400Gbit; a bare number is Mbit/s.")
    return rate_bps


def parse_delay(value: object) -> float:
    """Seconds. A bare number is milliseconds."""
    return _quantity(value, _TIME_UNITS | {"": _TIME_UNITS["ms"]}, '"5ms", "250us" or "0.1s"')


def parse_time(value: object) -> float:
    """Seconds, which is also what a bare number is."""
    time_s = _quantity(value, _TIME_UNITS | {"": 1}, '"20s", "500ms" or "2min"')
    if time_s > 7 * 86400:
        raise ValueError(f"{quote(value)} is more than a week")
    return time_s


def parse_percent(value: object) -> float:
    """A percentage, as a fraction."""
    return _quantity(value, dict.fromkeys(("", "%"), Decimal("0.01")), '1.5 or "1.5%"')


def parse_packets(value: object) -> float:
    return _quantity(value, dict.fromkeys(("", "p", "pkts", "packets"), 1), "100, in packets")


def parse_bytes(value: object) -> float:
    return _quantity(value, dict.fromkeys(("", "bytes"), 1), "50000, in bytes")


def parse_size(value: object) -> float:
    """Bytes, which is also what a bare number is."""
    if isinstance(value, str) and value.rstrip().endswith("b"):
        raise ValueError(f'{quote(value)} could mean bytes or bits. Give bytes, like "50kB".')
    multiples = {name.lower(): factor for name, factor in BYTE_MULTIPLES.items()}
    return _quantity(value, dict.fromkeys(("", "b", "bytes"), 1) | multiples, '50000, "50kB" or "2MB"')


def parse_number(value: object) -> float:
    return _quantity(value, {"": 1}, "1 or 2.5")


def format_rate(rate_bps: float | None) -> str:
    if rate_bps is None:
        return "unlimited"
    scale, prefix = next((unit for unit in ((1e9, "G"), (1e6, "M")) if rate_bps >= unit[0]), (1e3, "k"))
    return f"{rate_bps / scale:.12g}{prefix}bit"


def exact(value: float, power: int) -> str:
    """In units of 10 ** power, with just the digits that read back as the same number."""
    return f"{Decimal(repr(value)).scaleb(-power).normalize():f}"


def exact_rate(rate_bps: float | None) -> str:
    if rate_bps is None:
        return "unlimited"
    power, prefix = next((unit for unit in ((9, "G"), (6, "M")) if rate_bps >= 10 ** unit[0]), (3, "k"))
    return f"{exact(rate_bps, power)}{prefix}bit"


def tidy(value: float) -> float:
    """Without the noise that arithmetic leaves in the last digits."""
    return float(f"{value:.12g}")


def format_delay(delay_s: float) -> str:
    return f"{delay_s * 1000:.12g}ms"
