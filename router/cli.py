"""`antrouter CONFIG`: run one router until it is told to stop."""

import argparse
import asyncio
import contextlib
import logging
import os
import signal
import sys
from functools import partial
from pathlib import Path
from typing import Any, Final

from router import auth, rpc
from router.algorithms import registry
from router.config import RouterConfig, load_config
from router.daemon import Daemon, log
from router.errors import InputError, SetupError, printable
from router.forwarding import selection
from router.linux.devices import open_devices
from router.state import Request

CLIENT_TIMEOUT_S: Final = 10


def main() -> None:
    parser = argparse.ArgumentParser(prog="antrouter", description="Run one router. It needs root.")
    parser.add_argument("config", type=Path, help="the router's JSON configuration")
    parser.add_argument("--algorithm", help="in place of the configuration's, which cannot name a plug-in")
    arguments = parser.parse_args()
    sys.exit(run(arguments.config, arguments.algorithm))


def run(path: Path, algorithm: str | None = None) -> int:
    """The exit status: 0 when stopped by a signal, 1 on a failure, 2 on a wrong configuration."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        config = load_config(path)
        try:
            spec = registry.parse(algorithm or config.algorithm, plugins=bool(algorithm))
            spec.require_real()
        except InputError as error:
            raise InputError(f"{'--algorithm' if algorithm else f'{path}: algorithm'}: {error}") from None
        asyncio.run(_serve(config, spec, auth.key_of(config, path)))
    except (InputError, SetupError) as error:
        print(f"antrouter: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except Exception:
        log.exception("the router failed")
        return 1
    return 0


async def _serve(config: RouterConfig, spec: registry.AlgorithmSpec, key: bytes) -> None:
    loop = asyncio.get_running_loop()
    ended: asyncio.Future[BaseException | None] = loop.create_future()

    def end(cause: BaseException | None = None) -> None:
        if not ended.done():
            ended.set_result(cause)

    def on_exception(_: asyncio.AbstractEventLoop, details: dict[str, Any]) -> None:
        """A router that went on after a failed callback would give wrong numbers."""
        end(details.get("exception") or RuntimeError(details["message"]))

    loop.set_exception_handler(on_exception)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, end)

    forwarder = selection.resolve(config.forwarder)
    devices = open_devices(config, offloads=forwarder == "compiled")
    if not devices.tun.existed:
        own = config.ids()[config.name]
        await devices.tun.configure(
            config.address, [prefix for prefix, owner in config.prefixes().items() if owner != own]
        )
    daemon = Daemon(config, spec, devices, forwarder, key)
    with contextlib.ExitStack() as stack:
        stack.callback(daemon.stop)
        if config.socket:
            server = await _listen(config.socket, daemon)
            stack.callback(Path(config.socket).unlink, missing_ok=True)
            stack.callback(server.close)
        log.info("router %s runs %s, with the %s forwarder", printable(config.name), spec.text, forwarder)
        if cause := await ended:
            raise cause


async def _listen(path: str, daemon: Daemon) -> asyncio.Server:
    umask = os.umask(0o177)
    try:
        return await asyncio.start_unix_server(partial(_answer, daemon), path, limit=rpc.MAX_REQUEST_BYTES)
    except OSError as error:
        raise SetupError(f"cannot listen on {path}: {error.strerror or error}") from error
    finally:
        os.umask(umask)


async def _answer(daemon: Daemon, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """A client that is slow, rude or gone costs the router nothing but its connection."""
    client_faults = (ConnectionError, TimeoutError, asyncio.IncompleteReadError, asyncio.LimitOverrunError)
    with contextlib.closing(writer), contextlib.suppress(asyncio.CancelledError, *client_faults):
        async with asyncio.timeout(CLIENT_TIMEOUT_S):
            writer.write(rpc.answer(await reader.readuntil(), Request, daemon.handle))
            if daemon.halted:
                os._exit(0)
            await writer.drain()
