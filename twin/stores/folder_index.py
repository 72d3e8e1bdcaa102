"""``folder.json`` and ``plants/``: a data folder's id, and the plant files that it ran under."""

from __future__ import annotations

import secrets
import tomllib
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from twin.core.errors import InputError
from twin.core.text import decode
from twin.stores.atomic import replacing
from twin.stores.checksum import DamagedFileError
from twin.stores.journal import PlantChanged, Record, segments
from twin.stores.json_files import read_checked, with_checksum

if TYPE_CHECKING:
    from twin.model.plant import Plant

FORMAT = 2


class PlantVersion(NamedTuple):
    """A plant file that the twin has run under."""

    since_ts: float | None
    """The event time at which it took over, or ``None`` if that was before any reading."""
    text: str

    def plant(self) -> Plant:
        return _parsed(self.text)


class FolderIndex:
    """The part of a ``DataFolder`` that needs no series and no snapshot. Each call reads anew."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.id: str = self._index()["id"]
        """Made up with the folder. The broker knows the twin's session by it."""

    def plants(self) -> list[PlantVersion]:
        """Each plant file that the folder has run under, oldest first."""
        index = self._index()
        times = enumerate(index["plants_since_ts"], start=1)
        return [PlantVersion(ts, self._plant_text(number, index)) for number, ts in times]

    def plant_crcs(self) -> list[int | None]:
        """The checksum of each plant file. Format 1 kept none."""
        return list(self._index()["plants_crc"])

    def plant_text(self, number: int) -> str:
        """One of the plant files, counted from 1."""
        return self._plant_text(number, self._index())

    def _plant_text(self, number: int, index: dict[str, Any]) -> str:
        path, crc = self.plant_path(number), index["plants_crc"][number - 1]
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            raise DamagedFileError(path, "this file is missing") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        with suppress(ValueError):
            text = decode(content)
            if crc == zlib.crc32(content) or (crc is None and tomllib.loads(text)):
                return text
        raise DamagedFileError(path, "this is not the plant file that the twin ran under")

    def plant_path(self, number: int) -> Path:
        return self.path / "plants" / f"{number:04d}.toml"

    def plant(self) -> Plant:
        """The current plant."""
        return _parsed(self.current_text())

    def plant_records(self) -> dict[int, Record]:
        """The journal's records that ``plants/`` repeats, so that they outlast damage."""
        records: dict[int, Record] = {}
        index = self._index()
        for number, position in enumerate(index["plants_record"], start=1):
            with suppress(DamagedFileError):
                if position is not None:
                    records[position] = PlantChanged(self._plant_text(number, index))
        return records

    def given_up_before(self) -> int:
        """The position before which a repair has found that nothing can be replayed."""
        return int(self._index().get("given_up_before", 0))

    def note_plant(self, text: str, since_ts: float | None, record: int | None = None) -> None:
        """Record a plant file, unless it is the current one. For the writer only.

        ``record`` is its number in the journal.
        """
        index = self._index()
        with suppress(InputError):
            if self.current_text() == text:
                return
        self.write_plant(len(index["plants_crc"]) + 1, text)
        index["plants_since_ts"].append(since_ts)
        index["plants_crc"].append(zlib.crc32(text.encode()))
        index["plants_record"].append(record)
        _write_index(self.path, index)

    def note_plant_times(self, since_ts: Mapping[int, float | None]) -> None:
        """When each edit took over, by its record. A correction may have moved that."""
        index = self._index()
        times = zip(index["plants_record"][1:], index["plants_since_ts"][1:], strict=True)
        moved = [since_ts.get(record, ts) for record, ts in times]
        self.note(plants_since_ts=[*index["plants_since_ts"][:1], *moved])

    def write_plant(self, number: int, text: str) -> None:
        (self.path / "plants").mkdir(exist_ok=True)
        with replacing(self.plant_path(number)) as file:
            file.write(text.encode())

    def note(self, **facts: object) -> None:
        """Add to ``folder.json``, and bring it to the present format. For the writer only."""
        index = self._index()
        if index | facts | {"format": FORMAT} != index:
            _write_index(self.path, index | facts)

    def current_text(self) -> str:
        """The current plant file."""
        index = self._index()
        if not (count := len(index["plants_crc"])):
            raise self._still_starting()
        return self._plant_text(count, index)

    def _index(self) -> dict[str, Any]:
        path = self.path / "folder.json"
        try:
            index: dict[str, Any] = read_checked(path, FORMAT, crc_since=2)
        except (FileNotFoundError, NotADirectoryError):
            if segments(self.path / "journal"):
                raise DamagedFileError(path, "this file is missing") from None
            raise InputError(
                f"{self.path}: not a data folder; `twin live` or `twin replay --data` makes one"
            ) from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        try:
            since_ts = list(index["plants_since_ts"])
            if "crc" not in index:  # Format 1.
                records = [None if number else 0 for number in range(len(since_ts))]
                index |= {"plants_crc": [None] * len(since_ts), "plants_record": records}
            return index | {"id": str(index["id"]), "plants_since_ts": since_ts}
        except (TypeError, KeyError):
            raise DamagedFileError(path, "this file is damaged") from None

    def _still_starting(self) -> InputError:
        return InputError(f"{self.path}: it has no data yet; the twin is still starting")


def begin_index(folder: Path, folder_id: str | None = None) -> None:
    """Write a ``folder.json`` that lists no plant file yet."""
    lists: dict[str, list[None]] = {"plants_since_ts": [], "plants_crc": [], "plants_record": []}
    _write_index(folder, {"id": folder_id or secrets.token_hex(6), **lists})


def _write_index(folder: Path, index: dict[str, Any]) -> None:
    with replacing(folder / "folder.json") as file:
        file.write(with_checksum(index, FORMAT, indent=2))


def _parsed(text: str) -> Plant:
    from twin.model.plantfile import parse_plant

    return parse_plant(text)
