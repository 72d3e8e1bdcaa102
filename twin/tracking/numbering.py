"""What the numbers on weighed bales say of the weighings that did not arrive."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_DENSE = 0.75  # Of the latest numbers, so many follow another. Else the gaps mean nothing.
_LATEST = 40


class Skipped(NamedTuple):
    """How many numbers are missing around a run of bales."""

    within: int
    before: int
    previous: tuple[str, str] | None
    """The product and the id of the last bale before the run."""
    after: int | None
    """``None`` while another product may still get the next number."""


def skipped(ids: Mapping[str, Sequence[str]], product: str, run: Sequence[str]) -> Skipped | None:
    """``ids`` are those of each product's weighed bales. ``None`` if they are no running numbers.

    A scale may number each product apart, or all together.
    """
    prefix = _parts(run[0])[0]
    own: dict[int, tuple[str, str]] = {}
    others: dict[int, tuple[str, str]] = {}
    for owner, names in ids.items():
        for name in names[-_LATEST:]:
            if (parts := _parts(name))[0] == prefix:
                (own if owner == product else others)[parts[1]] = owner, name
    seen = own if own.keys() & others.keys() else own | others
    first, last = _parts(run[0])[1], _parts(run[-1])[1]
    latest = sorted(seen)[-_LATEST:]
    following = sum(number - 1 in seen for number in latest[1:])
    if not 0 <= first <= last or len(latest) < 4 or following < _DENSE * (len(latest) - 1):
        return None
    before = max((number for number in seen if number < first), default=first - 1)
    after = min((number - last - 1 for number in seen if number > last), default=None)
    return Skipped(
        last - first + 1 - sum(first <= number <= last for number in seen),
        first - before - 1,
        seen.get(before),
        after if len(seen) > len(own) else after or 0,
    )


def _parts(name: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.*?)(\d{1,12})", name)
    return (found[1], int(found[2])) if found else (name, -1)
