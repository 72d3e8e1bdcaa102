"""What a user can say about a file that does not say it itself."""

from dataclasses import dataclass
from datetime import tzinfo
from enum import StrEnum
from zoneinfo import ZoneInfo

from twin.core.errors import InputError


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class MassUnit(StrEnum):
    KG = "kg"
    T = "t"
    LB = "lb"
    SHORT_TON = "short_ton"


@dataclass(frozen=True)
class ReadOptions:
    """A reader asks for each option that it needs, except ``timezone`` and ``encoding``."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    timezone: str | None = None
    """The IANA zone of times without an offset, where that is not the plant's."""
    sheet: str | None = None
    unit: str | None = None
    """The machine of a stop log, or the stream of a laboratory's sheet or a list of bales."""
    encoding: str | None = None
    """The code page of text that is not Unicode."""
    mass_unit: MassUnit | None = None
    """Of tickets or bale weights that name none."""
    site: str | None = None
    """Whose tickets to take, from a file that has those of several sites."""

    def __post_init__(self) -> None:
        try:
            b"a".decode(self.encoding or "ascii", "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding: {self.encoding!r:.80} is not a code page such as cp1251, gbk or cp932"
            ) from None

    def zone(self, default: tzinfo) -> tzinfo:
        if self.timezone is None:
            return default
        try:
            return ZoneInfo("UTC" if self.timezone.upper() == "UTC" else self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"--timezone: {self.timezone[:80]!r} is not a zone such as UTC or Europe/Berlin"
            ) from None


NO_OPTIONS = ReadOptions()
