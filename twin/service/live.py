"""``twin live``: from the feed into the journal, through the pipeline, out to the stores."""

import gc
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Protocol

from twin.core.readings import Rejected
from twin.core.status import Health, MqttHealth
from twin.feeds.mqtt.publisher import Publisher
from twin.feeds.mqtt.subscriber import Batch, Subscriber
from twin.feeds.opcua import is_opcua
from twin.model.plant import Plant
from twin.model.plantfile import parse_plant
from twin.service.adviser import Adviser
from twin.service.corrector import Corrector
from twin.service.forecaster import Forecaster
from twin.service.health import HealthMonitor
from twin.service.mqtt_output import MqttOutput
from twin.service.notifying.channel import Channel
from twin.service.notifying.notifier import Notifier, ReportWriter
from twin.service.recorder import Recorder, writing
from twin.service.redelivery import WINDOW, Redeliveries
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived, segments
from twin.stores.outbox import Forwarder

log = logging.getLogger(__name__)

_POLL_S = 0.25
_REPORT_EVERY_S = 1.0
_READERS_EVERY_S = 10.0
_JOURNAL_EVERY_S = 60.0
_UNMAPPED_EVERY_S = 10.0
_INBOX_TURN_S = 0.5
_OBJECTS_PER_COLLECTION = 50_000
_BACKLOG = 200  # So many readings at once mean that more are queueing.
_LONGEST_TURN_S = 2.0  # If one turn of the loop takes longer, the twin was not listening.


class LiveFeed(Protocol):
    """An MQTT broker's readings, or an OPC UA server's."""

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def poll(self, timeout_s: float) -> Batch: ...
    def acknowledge(self, batch: Batch) -> None: ...
    def health(self) -> MqttHealth: ...


def _feed(plant: Plant, url: str, folder: DataFolder | None = None) -> LiveFeed:
    if not is_opcua(url):
        return Subscriber(plant, url, f"twin-{folder.id}" if folder else "twin", folder)
    from twin.feeds.opcua.subscriber import UaSubscriber

    return UaSubscriber(plant, url)


def run_service(
    plant_text: str,
    broker_url: str,
    data_dir: str | Path,
    stop: threading.Event,
    influx_url: str | None = None,
    report: ReportWriter | None = None,
) -> None:
    """Follow a plant until ``stop`` is set. Raises ``OSError`` if the disk is full by then.

    Without ``report``, as in the demo, nothing at all is sent to the plant's recipients.
    """
    plant = parse_plant(plant_text)
    _feed(plant, broker_url)  # A mistyped address makes no folder.
    channels = {name: Channel(name, own) for name, own in plant.notify.items() if report}
    with ExitStack() as stack:
        influx = forwarder = mqtt_output = notifier = None
        if influx_url:
            from twin.stores.influx import InfluxStore

            influx = stack.enter_context(InfluxStore(influx_url, plant.name))
        folder = stack.enter_context(writing(data_dir, plant.name))
        subscriber = _feed(plant, broker_url, folder)
        subscriber.start()  # From here on a broker keeps what we miss.
        stack.callback(subscriber.stop)
        recorder = stack.enter_context(Recorder.resumed(folder, plant_text))
        recorder.change_plant(plant_text)
        if influx:
            forwarder = Forwarder(folder.series_path, influx)
            forwarder.start()
            stack.callback(forwarder.stop)
        if plant.live.publish:
            publisher = stack.enter_context(Publisher(broker_url, plant, "out"))
            mqtt_output = MqttOutput(publisher, plant.name)
        if report and channels:
            notifier = stack.enter_context(closing(Notifier(plant, folder, channels, report)))
        log.info("following %s at %s, into %s", plant.name, subscriber.health()["broker"], data_dir)
        Service(recorder, subscriber, forwarder, stop, mqtt_output, notifier).run()
    log.info("stopped")


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """By default, each batch of readings would start several garbage collections."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)


class Service:
    """One thread, which takes a batch and then does the periodic tasks that are due."""

    def __init__(
        self,
        recorder: Recorder,
        subscriber: LiveFeed,
        forwarder: Forwarder | None,
        stop: threading.Event,
        mqtt_output: MqttOutput | None = None,
        notifier: Notifier | None = None,
    ) -> None:
        self._recorder, self._subscriber, self._forwarder = recorder, subscriber, forwarder
        self._stop, self._mqtt_output = stop, mqtt_output
        self._forecaster = Forecaster(recorder.folder)
        self._pipeline, self._monitor = recorder.pipeline, HealthMonitor(recorder.pipeline)
        oldest = segments(recorder.journal.folder)[0]
        first = max(recorder.journal.position - WINDOW, oldest)
        self._redeliveries, self._notifier = Redeliveries(recorder.folder.journal(first)), notifier
        if notifier:
            notifier.note_records(recorder.folder.journal(first))
        self._corrector, self._adviser = Corrector(recorder), Adviser()
        self._unmapped: Rejected | None = None
        self._is_connected = False
        self._listened_s = 0.0
        self._held_up = 0
        """At how many checks in a row a reader has blocked SQLite's checkpoint."""
        self._disk_problem: str | None = None

    def run(self) -> None:
        every_s: dict[Callable[[], object], float] = {
            self._take_inbox: _POLL_S,
            self._correct: 0.0,
            self._count_unmapped: _UNMAPPED_EVERY_S,
            self._report: _REPORT_EVERY_S,
            self._note_silence: min(self._pipeline.plant.live.silent_after_s, 15.0),
            self._prune: 3600.0,
            self._recorder.write_snapshot: 60.0,
            self._check_readers: _READERS_EVERY_S,
            self._recorder.watch.look: _JOURNAL_EVERY_S,
        }
        due = dict.fromkeys(every_s, 0.0)
        every_s[gc.collect], due[gc.collect] = 60.0, time.monotonic() + 60
        self._retry(self._end_held_values)
        with closing(self._forecaster), closing(self._adviser), _rare_garbage_collection():
            while not self._stop.is_set():
                began = time.monotonic()
                for task in every_s:
                    if began >= due[task]:
                        self._retry(task)
                        due[task] = time.monotonic() + every_s[task]
                self._take_batch(began)
        self._count_unmapped()
        self._recorder.finish(lambda: self._health(running=False))

    def _end_held_values(self) -> None:
        """Sparkplug and OPC UA queue nothing for the twin, so an outage must be a gap."""
        intake = self._pipeline.intake
        if ends := intake.order.ends(intake.latest()):
            self._recorder.keep(Arrived(ends, round(time.time(), 3)))

    def _take_batch(self, began: float) -> None:
        is_correcting = self._corrector.is_busy
        batch = self._subscriber.poll(0.0 if is_correcting else _POLL_S)
        if batch.unmapped:
            so_far = self._unmapped.times if self._unmapped else 0
            self._unmapped = batch.unmapped[-1]._replace(times=so_far + len(batch.unmapped))
        items, packet_ids = self._redeliveries.fresh(batch.items, batch.receipts)
        is_behind = is_correcting or len(items) >= _BACKLOG
        self._forecaster.is_behind = self._adviser.is_behind = is_behind
        order, record = self._pipeline.intake.order, None
        if items or (self._listened_s >= 1 and order.is_waiting()):
            record = Arrived(items, round(time.time(), 3), round(self._listened_s, 3), packet_ids)
            self._listened_s = 0.0
            self._retry(lambda: self._recorder.journal.append(record))
        self._subscriber.acknowledge(batch)
        if record:
            self._redeliveries.note(record)
            self._recorder.apply(record)
            if self._notifier:
                self._notifier.note_records([record])
        if self._is_connected:
            self._listened_s += min(time.monotonic() - began, _LONGEST_TURN_S)

    def _take_inbox(self) -> None:
        with self._monitor.entering():
            names = self._recorder.take_inbox(_INBOX_TURN_S)
        if names:
            self._corrector.ask()
            self._report()
        for name in names:
            self._recorder.folder.inbox.remove(name)

    def _count_unmapped(self) -> None:
        """One record stands for many, so that other systems' tags do not fill the journal."""
        if unmapped := self._unmapped:
            self._recorder.keep(Arrived([unmapped], round(time.time(), 3)))
            self._unmapped = None

    def _correct(self) -> None:
        with self._monitor.entering():
            is_swapped = self._corrector.take_turn()
        if is_swapped:
            self._take_batch(time.monotonic())  # These readings have waited for the swap.
            self._report()
            self._recorder.write_snapshot()

    def _note_silence(self) -> None:
        """Event time stands still, so the journal must say what the alarms need to know."""
        if silent_s := self._monitor.silent_s():
            self._recorder.keep(Arrived([], round(time.time(), 3), silent_s=round(silent_s, 3)))

    def _report(self) -> None:
        recorder = self._recorder
        recorder.forecast = self._forecaster.latest(self._pipeline.state)
        recorder.advice = self._adviser.latest(self._pipeline.state)
        while outcomes := self._adviser.outcomes:
            if not recorder.entries.has(outcomes[0].id):
                recorder.enter(outcomes[0]._replace(made_ts=round(time.time(), 3)), outcomes[0].id)
            outcomes.popleft()
        recorder.write_series()
        status = recorder.write_status(self._health())
        if self._mqtt_output:
            self._mqtt_output.publish(status["now"], recorder.forecast, recorder.advice)
        if self._notifier:
            self._notifier.update(status["now"], recorder.advice, time.time())

    def _check_readers(self) -> None:
        self._held_up = self._held_up + 1 if self._recorder.series.is_held_up() else 0

    def _prune(self) -> None:
        self._recorder.prune(keep_unsent=self._forwarder is not None)

    def _health(self, running: bool = True) -> Health:
        mqtt = self._subscriber.health()
        self._is_connected = mqtt["connected"]
        if self._mqtt_output:
            mqtt["warnings"] += self._mqtt_output.warnings()
        if self._forwarder and self._forwarder.caveat:
            mqtt["warnings"].append(self._forwarder.caveat)
        influx = self._forwarder.health() if self._forwarder else None
        held_up = self._recorder.series.path if self._held_up >= 2 else None
        problems = self._disk_problem, self._recorder.correction_problem
        of_notifier = self._notifier.warnings() if self._notifier else ()
        return self._monitor.health(running, mqtt, influx, *problems, held_up, of_notifier)

    def _retry(self, write: Callable[[], object]) -> None:
        """Try until the disk takes it. Nothing is acknowledged meanwhile, so nothing is lost."""
        while True:
            try:
                write()
                break
            except OSError as error:
                if not self._disk_problem:
                    path, cause = self._recorder.folder.path, error.strerror or error
                    self._disk_problem = f"cannot write to {path}: {cause}"
                    log.error("%s. New readings wait at the broker", self._disk_problem)
                for remedy in self._prune, lambda: self._recorder.write_status(self._health()):
                    with suppress(OSError):
                        remedy()
                if self._stop.wait(1.0):
                    raise
        if self._disk_problem:
            self._disk_problem = None
            log.info("the data folder can be written again")
