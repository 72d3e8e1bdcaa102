"""``notifications.json``: what waits to be sent to people, and what they have been told."""

import json
from pathlib import Path

from pydantic import BaseModel, Field

from twin.core.status import AlarmStatus
from twin.stores.atomic import replacing
from twin.stores.checksum import DamagedFileError, NewerFormatError, crc_of

FORMAT = 1


class Raising(BaseModel):
    """One raising of an alarm. A correction may move the alarm's ``since``, and it stays one."""

    alarm: AlarmStatus
    wall_ts: float
    """When it was first seen, by the computer's clock."""
    ts: float
    """The plant's time then."""
    unanswered_wall_ts: float
    """Since when it has waited for somebody to acknowledge it."""
    is_news: bool
    """Not while only a replay, an import or a correction has shown it."""


class Mailbox(BaseModel):
    """Of one recipient. Alarms are kept by id, so no outage makes it grow without bound."""

    waiting: dict[str, Raising] = Field(default_factory=dict)
    told: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The ``wall_ts`` of the raising that was last sent, and when it was sent."""
    advised: list[str] = Field(default_factory=list)
    """What the standing advice is about, as far as it has been sent."""
    advised_wall_ts: float = 0.0
    report_ts: float | None = None
    """The end of the shift whose report waits."""
    rested_wall_ts: float = 0.0
    """When the messages so far no longer count against the limit on their rate."""


class Dispatches(BaseModel):
    """All that the notifications remember. It holds no address."""

    ts: float = 0.0
    """The plant's time at the last look."""
    shift_end_ts: float = 0.0
    """Of the last shift that the twin has followed live."""
    is_reported: bool = True
    raisings: dict[str, Raising] = Field(default_factory=dict)
    mailboxes: dict[str, Mailbox] = Field(default_factory=dict)


class DispatchFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "notifications.json"

    def read(self) -> Dispatches:
        try:
            fields = json.loads(self.path.read_bytes())
            if (version := fields["format"]) <= FORMAT:
                if fields["crc"] != crc_of(fields):
                    raise ValueError
                return Dispatches.model_validate(fields)
        except FileNotFoundError:
            return Dispatches()
        except OSError as error:
            raise DamagedFileError(self.path, error.strerror) from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise DamagedFileError(self.path, "this file is damaged") from None
        raise NewerFormatError(
            f"{self.path}: format {version} is newer than this twin's {FORMAT}; upgrade mrf-twin"
        )

    def write(self, dispatches: Dispatches) -> None:
        fields = {"format": FORMAT} | dispatches.model_dump(mode="json")
        with replacing(self.path) as file:
            file.write(json.dumps(fields | {"crc": crc_of(fields)}).encode())
