"""Small JSON files that carry the version of their format, and a checksum."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twin.core.text import decode
from twin.stores.checksum import DamagedFileError, NewerFormatError, crc_of


def require_known_format(path: Path, found: int, newest: int) -> None:
    if found > newest:
        raise NewerFormatError(
            f"{path}: format {found} is newer than this twin's {newest}; upgrade mrf-twin"
        )


def with_checksum(fields: Mapping[str, object], version: int, indent: int | None = None) -> bytes:
    fields = {**fields, "format": version}
    return json.dumps(fields | {"crc": crc_of(fields)}, indent=indent).encode()


def read_checked(path: Path, newest: int, crc_since: int = 1) -> Any:
    """The file's object. Formats before ``crc_since`` had no checksum. It may raise ``OSError``."""
    try:
        fields = dict(json.loads(decode(path.read_bytes())))
        version = fields["format"]
        has_crc = not 1 <= version < crc_since or "crc" in fields
        is_sound = not has_crc or fields.get("crc") == crc_of(fields)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise DamagedFileError(path, "this file is damaged") from None
    require_known_format(path, version, newest)
    if not is_sound:
        raise DamagedFileError(path, "this file is damaged")
    return fields
