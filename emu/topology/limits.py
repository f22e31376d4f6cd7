"""How large a topology may be. Readers count as they go, so that they refuse early."""

from ipaddress import IPv4Network
from typing import Final

from emu.support.document import Value

MOST: Final = {"nodes": 60_000, "links": 500_000, "demands": 1_000_000}
"""Each node needs an address in a /16."""
MOST_HOST_LINKS: Final = 64
LINK_NETWORK: Final = IPv4Network("10.128.0.0/12")
"""A lab numbers the ends of its links in this, so no node may have such an address."""


def check(noun: str, count: int, place: Value) -> None:
    if count > MOST[noun]:
        place.fail(f"the topology has too many {noun}: the most is {MOST[noun]}")
