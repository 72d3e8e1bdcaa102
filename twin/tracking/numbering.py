"""What the numbers on weighed bales say of the weighings that did not arrive."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

_DENSE = 0.75  # Of the latest numbers, so many follow another. Else the gaps mean nothing.
_LATEST, _LONGEST_GAP = 40, 10_000


class Skipped(NamedTuple):
    """The numbers that are missing in and around a run of bales."""

    within: list[int]
    before: list[int]
    """Right before it."""
    earlier: list[int]
    """Among the other products' bales since its last run. A whole short run may be missed."""
    after: list[int] | None
    """``None`` while another product may still get the next number."""
    previous: tuple[str, str] | None
    """The product and the id of the last bale before it."""


def skipped(
    ids: Mapping[str, Sequence[str]], product: str, run: Sequence[str], taken: Container[object]
) -> Skipped | None:
    """``ids`` are those of each product's weighed bales. ``None`` if they are no running numbers.

    A scale may number each product apart, or all together. Then other products' missed bales have
    ``taken`` some numbers.
    """
    prefix = _parts(run[0])[0]
    own: dict[int, tuple[str, str]] = {}
    others: dict[int, tuple[str, str]] = {}
    for owner, names in ids.items():
        for name in names[-_LATEST:]:
            if (parts := _parts(name))[0] == prefix:
                (own if owner == product else others)[parts[1]] = owner, name
    is_shared = bool(others) and not own.keys() & others.keys()
    seen = own | others if is_shared else own
    first, last, latest = _parts(run[0])[1], _parts(run[-1])[1], sorted(seen)[-_LATEST:]
    following = sum(number - 1 in seen for number in latest[1:])
    if not 0 <= first <= last or len(latest) < 4 or following < _DENSE * (len(latest) - 1):
        return None
    before = max((number for number in seen if number < first), default=first - 1)
    earlier = max((number for number in own if number < first), default=0)
    earlier = min(max(earlier, latest[0]), before)
    after = min((number for number in seen if number > last), default=None if is_shared else last)
    if (after or last) - earlier > _LONGEST_GAP:  # The counter has been set anew.
        return None

    def between(low: int, high: int) -> list[int]:
        return [n for n in range(low + 1, high) if n not in seen and not (is_shared and n in taken)]

    gaps = between(first, last), between(before, first), between(earlier, before)
    return Skipped(*gaps, None if after is None else between(last, after), seen.get(before))


def _parts(name: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.*?)(\d{1,12})", name)
    return (found[1], int(found[2])) if found else (name, -1)
