"""Send what is due beside the live loop, try again after a failure, and keep what waits."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from twin.core.advice import AdviceResults
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.status import LiveState
from twin.model.plant import Plant
from twin.service.notifying.channel import Channel, SendResult
from twin.service.notifying.letters import Letter
from twin.service.notifying.rules import STALE_S, DueMessage, Rules
from twin.stores.damage import notifications_damage
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived, Record
from twin.stores.notifications import NotificationFile

log = logging.getLogger(__name__)

ReportWriter = Callable[[DataFolder, float], Letter]
"""Gives the report of the shift that ends at a time."""

_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 2.0, 120.0
_HANGING_S = 60.0
_CLOSING_S = 2.0
_SAVE_EVERY_S = 60.0  # Of the plant's time, if nothing else has changed.


class _Sender:
    """One recipient's messages, one at a time. Only the sending runs on another thread."""

    def __init__(self, name: str, channel: Channel) -> None:
        self._name, self._channel = name, channel
        self._thread = threading.Thread()
        self._message: DueMessage | None = None
        self._result = SendResult(is_sent=False)
        self._began_ts = self._failed_ts = self._back_off_s = 0.0
        self.problem: str | None = None

    def collect(self, wall_ts: float, wait_s: float = 0.0) -> None:
        """Record the result of the message that was being sent, if it has one."""
        if not self._message:
            return
        self._thread.join(wait_s)
        if self._thread.is_alive():
            if wall_ts >= self._began_ts + _HANGING_S:
                self.problem = "the server does not answer"
            return
        is_sent, self.problem = self._result
        if is_sent:
            self._message.mark_sent(wall_ts)
            self._back_off_s = 0.0
        else:
            self._failed_ts = wall_ts
            self._back_off_s = min(2 * self._back_off_s or _FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S)
        self._message = None

    def is_ready(self, wall_ts: float) -> bool:
        return not self._message and abs(wall_ts - self._failed_ts) >= self._back_off_s

    def start(self, message: DueMessage, wall_ts: float) -> None:
        self._message, self._began_ts, self._result = message, wall_ts, SendResult(is_sent=False)
        self._thread = threading.Thread(target=self._send, args=(message.write,), daemon=True)
        self._thread.start()

    def _send(self, write: Callable[[], Letter]) -> None:
        try:
            letter = write()
        except Exception as error:  # It is given up, or it would hold up all that comes after it.
            is_ours = not isinstance(error, InputError | OSError)
            log.error("cannot write the message to %s: %s", self._name, error, exc_info=is_ours)
            self._result = SendResult(True, "a message could not be written; see the log")
            return
        self._result = self._channel.send(letter)
        if self._result.is_sent:
            log.info("sent to %s: %s", self._name, letter.title)


class Notifier:
    """Call it from the live loop alone. Nothing here waits for a recipient."""

    def __init__(
        self,
        plant: Plant,
        folder: DataFolder,
        channels: Mapping[str, Channel],
        report: ReportWriter,
    ) -> None:
        for damage in notifications_damage(folder):
            log.warning("%s. Mended: %s", damage, damage.mend())
        self._file = NotificationFile(folder.path)
        self._rules = Rules(plant, self._file.read(), partial(report, folder))
        self._senders = {name: _Sender(name, channel) for name, channel in channels.items()}
        self._saved = self._rules.state.model_copy(deep=True)
        self._disk_problem: str | None = None
        self._is_stale = False
        self._updated_ts: float | None = None

    def note_records(self, records: Iterable[Record]) -> None:
        """Note how far the live feed has come."""
        for record in records:
            if isinstance(record, Arrived) and not record.is_entered:
                stamps = (item.ts for item in record.items if isinstance(item, Reading))
                self._rules.live_ts = max([self._rules.live_ts, *stamps])

    def update(self, now: LiveState | None, advice: AdviceResults | None, wall_ts: float) -> None:
        """Take the line's present state, and begin to send what is due."""
        if not now:
            return
        if self._updated_ts not in (None, now["ts"]):
            self._is_stale = now["ts"] <= wall_ts - STALE_S
        self._updated_ts = now["ts"]
        for sender in self._senders.values():
            sender.collect(wall_ts)
        self._rules.update(now, advice, wall_ts)
        self._save(_SAVE_EVERY_S)
        for name, sender in self._senders.items():
            if sender.is_ready(wall_ts) and (message := self._rules.due(name, wall_ts)):
                sender.start(message, wall_ts)

    def warnings(self) -> list[str]:
        warnings = [
            f"cannot notify {name}: {sender.problem}"
            for name, sender in self._senders.items()
            if sender.problem
        ]
        if self._is_stale:
            warnings.append(
                "the readings are over an hour old by this computer's clock, so nobody is notified "
                "of their alarms; if they are live, check the clocks and their time zone"
            )
        return warnings + ([self._disk_problem] if self._disk_problem else [])

    def close(self) -> None:
        """What is still under way after a moment is sent again by the next run."""
        until = time.monotonic() + _CLOSING_S
        for sender in self._senders.values():
            sender.collect(time.time(), max(until - time.monotonic(), 0.0))
        self._save(0.0)

    def _save(self, every_s: float) -> None:
        state = self._rules.state
        is_due = abs(state.ts - self._saved.ts) > every_s
        if is_due or state.model_copy(update={"ts": self._saved.ts}) != self._saved:
            try:
                self._file.write(state)
            except OSError as error:  # Messages are still sent.
                self._disk_problem = f"cannot write {self._file.path}: {error.strerror}"
            else:
                self._saved, self._disk_problem = state.model_copy(deep=True), None
