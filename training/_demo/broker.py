"""An MQTT broker inside this process, and a line to it that can be cut."""

import asyncio
import logging
import socket
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Self

from amqtt.broker import Broker

_HOST = "127.0.0.1"
_PATIENCE_S = 30


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        return int(probe.getsockname()[1])


class EmbeddedBroker:
    """Use it in a `with` block. `url` reaches it directly, and `line_url` only while the line is up."""

    def __init__(self) -> None:
        self._port = free_port()
        self.url = self.line_url = f"mqtt://{_HOST}:{self._port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="broker", daemon=True)
        self._line_is_up = True
        self._ends: set[asyncio.StreamWriter] = set()

    def __enter__(self) -> Self:
        # It warns of anonymous clients and of each one that leaves, all of which is intended here.
        for name in ("amqtt", "transitions", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(TimeoutError):
            self._call(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def set_line(self, is_up: bool) -> None:
        self._line_is_up = is_up
        if not is_up:
            self._loop.call_soon_threadsafe(self._hang_up)

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result(_PATIENCE_S)

    async def _start(self) -> None:
        settings = {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{self._port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        self._broker = Broker(settings, loop=self._loop)
        await self._broker.start()
        self._line = await asyncio.start_server(self._carry, _HOST, 0)
        self.line_url = f"mqtt://{_HOST}:{self._line.sockets[0].getsockname()[1]}"

    async def _stop(self) -> None:
        self._line.close()
        self._hang_up()
        await self._broker.shutdown()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    def _hang_up(self) -> None:
        for end in self._ends:
            end.close()

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not self._line_is_up:
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection(_HOST, self._port)
        await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))

    async def _copy(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._ends.add(writer)
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
                await writer.drain()
        self._ends.discard(writer)
        writer.close()
