"""Serves a running lab, as a stream of server-sent events.

The lab is read only while some viewer is waiting for a frame, and once for all of them. A viewer that is slow or
stuck is not waiting, so it misses frames and costs nothing.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Final

import msgspec
from aiohttp import web
from msgspec.structs import replace

from emu.errors import InputError, LabError
from emu.lab.client import LabClient
from emu.views.web import server
from emu.views.web.model import Frame, Scene, Wish
from emu.views.web.sampler import Sampler
from emu.views.web.steering import Action, Steering
from router.errors import printable

LOOK_AGAIN_S: Final = 1.0
HURRIED: Final = 0.3
"""The share of a period that a viewer waits at least after making a choice."""


@dataclass
class Update:
    scene: Scene
    frame: Frame | None
    trouble: str = ""


class Feed:
    """When the lab stops, it takes up the next one of the name that was asked for, or else the only one."""

    def __init__(self, lab: LabClient, asked_for: str | None) -> None:
        self._asked_for = asked_for
        self.sampler, self.steering = Sampler(lab), Steering(lab)
        self._waiting: dict[asyncio.Future[Update], Wish] = {}
        self._wanted, self._hurry = asyncio.Event(), asyncio.Event()
        self._attaching = asyncio.Lock()

    async def update(self, wish: Wish, hurry: bool) -> Update:
        future: asyncio.Future[Update] = asyncio.get_running_loop().create_future()
        self._waiting[future] = wish
        self._wanted.set()
        if hurry:
            self._hurry.set()
        try:
            return await future
        finally:
            del self._waiting[future]

    async def lab(self) -> LabClient:
        """The lab as it is now. Raises `LabError` if there is none."""
        async with self._attaching:
            await asyncio.to_thread(self._attach)
        return self.sampler.lab

    def _attach(self) -> None:
        old = self.sampler.lab
        if old.folder.supervisor_pid() == old.info.pid and old.folder.socket.exists():
            return
        try:
            lab = LabClient.find(old.name if old.folder.supervisor_pid() else self._asked_for)
            sampler = Sampler(lab)
        except (InputError, LabError):
            raise LabError(f"the lab {old.name} has stopped") from None
        self.steering.close()
        self.sampler, self.steering = sampler, Steering(lab)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            if not (waiting := dict(self._waiting)):
                continue
            self._hurry.clear()
            updates = await self._read(set(waiting.values()))
            for future, wish in waiting.items():
                if not future.done():
                    future.set_result(updates[wish])
            period_s = LOOK_AGAIN_S if any(update.trouble for update in updates.values()) else self.sampler.period_s
            await asyncio.sleep(HURRIED * period_s)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), (1 - HURRIED) * period_s)

    async def _read(self, wishes: set[Wish]) -> dict[Wish, Update]:
        try:
            await self.lab()
            sampler, steering = self.sampler, self.steering
            frames = await asyncio.to_thread(sampler.frames, wishes)
        except (InputError, LabError, OSError) as error:
            return dict.fromkeys(wishes, Update(self.sampler.scene, None, printable(str(error))))
        flows, news = steering.flows(), steering.news()
        return {wish: Update(sampler.scene, replace(frame, flows=flows, news=news)) for wish, frame in frames.items()}


def _event(name: str, document: object) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(document))


def application(lab: LabClient, asked_for: str | None) -> web.Application:
    app, feed = server.application("live"), Feed(lab, asked_for)

    async def stream(request: web.Request) -> web.StreamResponse:
        wish, scene = server.wish_of(request), None
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        with contextlib.suppress(ConnectionError):
            while True:
                update = await feed.update(wish, hurry=scene is None)
                if update.scene is not scene:
                    await response.write(_event("scene", scene := update.scene))
                await response.write(
                    _event("frame", update.frame) if update.frame else _event("trouble", update.trouble)
                )
        return response

    async def act(request: web.Request) -> web.Response:
        action = msgspec.json.decode(await request.read(), type=Action)
        try:
            await asyncio.to_thread(feed.steering.act, action)
        except (InputError, LabError, OSError) as error:  # an answer for the user, and no fault of the page
            return server.as_json({"error": printable(str(error))})
        return server.as_json({})

    async def scrape(_: web.Request) -> web.Response:
        from emu.views import metrics

        current = await feed.lab()
        body = await asyncio.to_thread(lambda: metrics.exposition(current.name, current.snapshot([])))
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def running(_: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(feed.run())
        yield
        await asyncio.to_thread(feed.steering.close)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    app.cleanup_ctx.append(running)
    app.router.add_get("/{token}/stream", stream, allow_head=False)
    app.add_routes([web.post("/{token}/act", act), web.get("/metrics", scrape)])
    return app
