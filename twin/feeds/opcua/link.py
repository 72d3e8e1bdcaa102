"""One subscription, kept alive on a thread of its own. It only browses, reads and subscribes."""

import asyncio
import logging
import threading
import time
from contextlib import suppress
from queue import Queue
from typing import NamedTuple

from asyncua import Client, ua

from twin.core.errors import InputError
from twin.core.readings import EARLIEST_S
from twin.feeds.opcua.nodes import AddressSpace, are_ids, in_requests, names_in
from twin.feeds.opcua.session import TIMEOUT_S, UaEndpoint
from twin.model.plant import Plant

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_REFUSED_RETRY_S = 30.0  # Servers lock an account that is tried too often.
_SEARCH_AGAIN_S = 5.0, 900.0  # For missing nodes: at first, and at most. Browsing loads a PLC.
_SERVER_QUEUE = 100  # Changes of one node that the server keeps between two messages.
_MAX_WAITING = 10_000
_CURRENT_TIME = ua.ObjectIds.Server_ServerStatus_CurrentTime
_Results = asyncio.Queue[tuple[ua.PublishResult, float]]


class Notification(NamedTuple):
    """One message of the server. It sends one about each second, even if nothing has changed."""

    server_ts: float
    arrival_ts: float
    changes: list[tuple[str, ua.DataValue]]


class UaLink:
    """After a loss it opens a new session: an old one would bring changes from within the gap."""

    def __init__(self, endpoint: UaEndpoint, plant: Plant) -> None:
        self._endpoint, self._plant = endpoint, plant
        self.received: Queue[Notification | None] = Queue()
        """``None`` marks the loss of a connection."""
        self.is_connected = False
        self.connections = 0
        self.problem: str | None = None
        self.missing: dict[str, str] = {}
        """By name, why it is not followed."""
        self._names = names_in(plant)
        self._refusal: InputError | None = None
        self._tried = threading.Event()

    def open(self) -> None:
        """Wait for the first try. Raises ``InputError`` if that is refused."""
        loop = asyncio.new_event_loop()
        task = loop.create_task(self._keep_connected())

        def run() -> None:
            with asyncio.Runner(loop_factory=lambda: loop), suppress(asyncio.CancelledError):
                loop.run_until_complete(task)

        self._task, self._thread = task, threading.Thread(target=run, name="opcua", daemon=True)
        self._thread.start()
        self._tried.wait(2 * TIMEOUT_S)
        if refusal := self._refusal:
            self.close()
            raise refusal

    def close(self) -> None:
        if self._thread.is_alive():
            self._task.get_loop().call_soon_threadsafe(self._task.cancel)
            self._thread.join(TIMEOUT_S)

    async def _keep_connected(self) -> None:
        while True:
            try:
                async with self._endpoint.session() as client:
                    self._tried.set()
                    await self._follow(client)
            except Exception as error:  # The library raises many kinds, and none may end the feed.
                self._refusal = error if isinstance(error, InputError) else None
                problem = self._endpoint.explain(error, was_connected=self.connections > 0)
                if problem != self.problem and (self._tried.is_set() or not self._refusal):
                    log.warning("%s; trying again", problem)
                self.problem = problem
                self._tried.set()
            await asyncio.sleep(_REFUSED_RETRY_S if self._refusal else _RETRY_S)

    async def _follow(self, client: Client) -> None:
        results_queue: _Results = asyncio.Queue()
        interval_s = self._plant.opcua.interval_s
        asked = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=ua.Double(1000 * min(interval_s, 1.0)),
            RequestedLifetimeCount=ua.UInt32(round(60 / min(interval_s, 1.0))),
            RequestedMaxKeepAliveCount=ua.UInt32(max(round(1 / interval_s), 1)),
            PublishingEnabled=True,
        )
        made = await client.uaclient.create_subscription(
            asked, lambda result: results_queue.put_nowait((result, time.time()))
        )
        keep_alive_s = made.RevisedPublishingInterval * made.RevisedMaxKeepAliveCount / 1000
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._monitor(client, made.SubscriptionId))
                tasks.create_task(self._listen(client, results_queue, keep_alive_s + TIMEOUT_S))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self.is_connected = False
            self.received.put(None)

    async def _listen(self, client: Client, results_queue: _Results, timeout_s: float) -> None:
        number, ahead_s, asked_ts = 0, 0.0, 0.0
        while True:
            result, arrival_ts = await asyncio.wait_for(results_queue.get(), timeout_s)
            message, changes = result.NotificationMessage, []
            for data in message.NotificationData or ():
                if isinstance(data, ua.StatusChangeNotification):
                    raise ConnectionError("the connection was lost")
                changes += [(self._names[i.ClientHandle - 1], i.Value) for i in data.MonitoredItems]
            if number and message.SequenceNumber > number + 1:
                raise ConnectionError("one of its messages was lost")
            if self.received.qsize() >= _MAX_WAITING:
                raise InputError(f"left {self._endpoint.url}: too many of its messages wait unread")
            number, server_ts = message.SequenceNumber, message.PublishTime.timestamp()
            if server_ts < EARLIEST_S:  # As from node-opcua, which leaves this time out.
                if abs(arrival_ts - asked_ts) > 60:
                    now = await client.get_node(_CURRENT_TIME).read_value()
                    ahead_s, asked_ts = now.timestamp() - time.time(), arrival_ts
                server_ts = arrival_ts + ahead_s
            self.received.put(Notification(server_ts, arrival_ts, changes))

    async def _monitor(self, client: Client, subscription_id: int) -> None:
        """A PLC that is starting may get its nodes only later."""
        followed: set[str] = set()
        wait_s, longest_s = _SEARCH_AGAIN_S
        while True:
            space = AddressSpace(await client.get_namespace_array())
            if not are_ids(name for name in self._names if name not in followed):
                await space.browse(client)
            nodes, missing = space.resolve(self._plant)
            for names in in_requests([name for name in nodes if name not in followed]):
                asked = ua.CreateMonitoredItemsParameters(
                    ua.UInt32(subscription_id),
                    ua.TimestampsToReturn.Both,
                    [self._item(name, nodes[name]) for name in names],
                )
                results = await client.uaclient.create_monitored_items(asked)
                for name, result in zip(names, results, strict=True):
                    if result.StatusCode.is_good():
                        followed.add(name)
                    else:
                        missing[name] = f"the server answers {result.StatusCode.name}"
            self.missing = {name: why for name, why in missing.items() if name not in followed}
            none = f"{self._endpoint.url} has no node that [tags] names; try twin discover"
            self.problem = None if followed else none
            if not self.is_connected:
                self.is_connected, self.connections = True, self.connections + 1
                log.info("connected to %s, for %d tags", self._endpoint.url, len(followed))
            if followed and not self.missing:
                return
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, longest_s)

    def _item(self, name: str, node_id: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node_id, ua.UInt32(ua.AttributeIds.Value)),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(
                ClientHandle=ua.UInt32(self._names.index(name) + 1),
                SamplingInterval=ua.Double(1000 * self._plant.opcua.interval_s),
                QueueSize=ua.UInt32(_SERVER_QUEUE),
                DiscardOldest=True,
            ),
        )
