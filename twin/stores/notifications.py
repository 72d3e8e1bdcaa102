"""``notifications.json``: the messages that wait to be sent, and those that were sent."""

from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from twin.core.status import AlarmStatus
from twin.stores.atomic import replacing
from twin.stores.checksum import DamagedFileError
from twin.stores.json_files import read_checked, with_checksum

FORMAT = 1


class AlarmOccurrence(BaseModel):
    """It stays the same occurrence if a correction moves the alarm's ``since``."""

    alarm: AlarmStatus
    wall_ts: float
    """When it was first seen, by the computer's clock."""
    ts: float
    """The plant's time then."""
    unanswered_wall_ts: float
    """Since when it has waited for somebody to acknowledge it."""
    is_notifiable: bool
    """False while only a replay, an import or a correction has raised it."""


class Mailbox(BaseModel):
    """Of one recipient. Alarms are kept by id, so no outage makes it grow without bound."""

    waiting: dict[str, AlarmOccurrence] = Field(default_factory=dict)
    sent: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The ``wall_ts`` of the occurrence that was last sent, and when it was sent."""
    advised: list[str] = Field(default_factory=list)
    """What the standing advice is about, as far as it has been sent."""
    advised_wall_ts: float = 0.0
    report_ts: float | None = None
    """The end of the shift whose report waits."""
    rate_limit_wall_ts: float = 0.0
    """When the messages so far no longer count against the limit on their rate."""


class NotificationState(BaseModel):
    """All that the notifications remember. It holds no address."""

    ts: float = 0.0
    """The plant's time at the last update."""
    shift_end_ts: float = 0.0
    """Of the last shift that the twin has followed live."""
    is_reported: bool = True
    occurrences: dict[str, AlarmOccurrence] = Field(default_factory=dict)
    mailboxes: dict[str, Mailbox] = Field(default_factory=dict)


class NotificationFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "notifications.json"

    def read(self) -> NotificationState:
        try:
            return NotificationState.model_validate(read_checked(self.path, FORMAT))
        except FileNotFoundError:
            return NotificationState()
        except OSError as error:
            raise DamagedFileError(self.path, error.strerror) from None
        except ValidationError:
            raise DamagedFileError(self.path, "this file is damaged") from None

    def write(self, state: NotificationState) -> None:
        with replacing(self.path) as file:
            file.write(with_checksum(state.model_dump(mode="json"), FORMAT))
