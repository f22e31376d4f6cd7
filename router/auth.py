"""The shared key, and what is made from it: a link's pass, and the tags of control messages."""

import hashlib
import json
import logging
import os
import secrets
import struct
from pathlib import Path
from typing import Final

from router.config import RouterConfig
from router.errors import InputError, printable
from router.wire import TAG_BYTES

NO_KEY: Final = b""
"""What an `insecure` router uses. Anyone can make its tags."""
MIN_KEY_CHARACTERS: Final = 32
WINDOW: Final = 1024

_MAX_KEY_BYTES: Final = 4096
_WHOLE_WINDOW: Final = (1 << WINDOW) - 1
_MAKE_ONE: Final = "Make one with `antrouter keygen FILE`"


def write_key(path: Path) -> None:
    """A new key, in a new file that only its owner can read."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(secrets.token_hex(32) + "\n")


def read_key(path: Path) -> bytes:
    """No error quotes the file's content."""
    place = printable(str(path))
    try:
        with path.open("rb") as file:
            raw, mode = file.read(_MAX_KEY_BYTES + 1), os.fstat(file.fileno()).st_mode
        text = raw.decode(json.detect_encoding(raw)).strip()
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}. Copy the network's key there.") from None
    except UnicodeDecodeError:
        text = ""
    if len(text) < MIN_KEY_CHARACTERS or len(raw) > _MAX_KEY_BYTES or not text.isprintable():
        raise InputError(f"{place}: a key is one line of {MIN_KEY_CHARACTERS} characters or more. {_MAKE_ONE}.")
    if mode & 0o006:
        logging.getLogger("router").warning("%s: every user can read or change the key. Run chmod 600 on it.", place)
    return hashlib.blake2s(text.encode()).digest()


def key_of(config: RouterConfig, config_path: Path) -> bytes:
    if config.insecure:
        return NO_KEY
    if config.key_file is None:
        raise InputError(
            f'{config_path}: the router has no key. {_MAKE_ONE}, copy it to every router and add "key_file": "FILE";'
            ' or add "insecure": true to do without.'
        )
    try:
        return read_key(config_path.parent / config.key_file)
    except InputError as error:
        raise InputError(f"{config_path}: key_file: {error}") from None


def _derive(key: bytes, purpose: bytes, sender: int, receiver: int) -> bytes:
    return hashlib.blake2s(purpose + struct.pack("!HH", sender, receiver), key=key).digest()


def link_pass(key: bytes, sender: int, receiver: int) -> int:
    """In every datagram. It shuts out those who cannot see the link, at no cost for each packet."""
    return int.from_bytes(_derive(key, b"pass", sender, receiver)[:4]) if key else 0


class Tagger:
    """Keyed BLAKE2s for one direction between two routers, so that nothing can be reflected or sent elsewhere."""

    def __init__(self, key: bytes, sender: int, receiver: int) -> None:
        self._fresh = hashlib.blake2s(key=_derive(key, b"tag", sender, receiver), digest_size=TAG_BYTES).copy

    def tag(self, signed: bytes) -> bytes:
        state = self._fresh()
        state.update(signed)
        return state.digest()


class ReplayWindow:
    """Takes each counter once, in any order, unless it is `WINDOW` or more behind the highest."""

    def __init__(self) -> None:
        self._highest = self._seen = 0

    def take(self, counter: int) -> bool:
        ahead = counter - self._highest
        if ahead > 0:
            self._highest = counter
            self._seen = (self._seen << ahead | 1) & _WHOLE_WINDOW if ahead < WINDOW else 1
            return True
        if ahead <= -WINDOW or self._seen >> -ahead & 1:
            return False
        self._seen |= 1 << -ahead
        return True
