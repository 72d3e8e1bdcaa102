"""An MQTT 3.1.1 broker inside the process, for demonstrations and first trials."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Self

from twin.core.errors import InputError

_LOOPBACK = "127.0.0.1"


class EmbeddedBroker:
    """amqtt on loopback. It keeps nothing on disk, and never delivers a message a second time."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        """The port, which is a free one if 0 was asked for, once the broker runs."""

    @property
    def url(self) -> str:
        return f"mqtt://{_LOOPBACK}:{self.port}"

    def __enter__(self) -> Self:
        try:
            with socket.create_server((_LOOPBACK, self.port)) as probe:
                self.port = probe.getsockname()[1]
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot start a broker on port {self.port}: {error}") from None
        # amqtt reports each client that leaves with a traceback.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(started)), name="broker", daemon=True
        )
        self._thread.start()
        started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(10)

    async def _serve(self, started: Future[None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._loop.set_exception_handler(lambda *_: None)
        self._stopping = asyncio.Event()
        try:
            from amqtt.broker import Broker

            broker = Broker(
                {
                    "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{self.port}"}},
                    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
                }
            )
            await broker.start()
        except Exception as error:
            started.set_exception(InputError(f"cannot start a broker at {self.url}: {error}"))
            return
        started.set_result(None)
        await self._stopping.wait()
        stopping = asyncio.ensure_future(broker.shutdown())
        await asyncio.wait([stopping], timeout=3)
