"""What the numbers on weighed bales say of the weighings that did not arrive."""

import re
from collections.abc import Mapping, Sequence

_DENSE = 0.75  # Of the latest numbers, so many follow another. Else the gaps mean nothing.
_LATEST = 40


def skipped(
    ids: Mapping[str, Sequence[str]], product: str, run: Sequence[str]
) -> tuple[int, int] | None:
    """The least and the most bales of a product that are missing before or within a ``run``.

    ``ids`` are those of each product's weighed bales. A scale may number each product apart, or
    all together. ``None`` if the ids are no running numbers.
    """
    prefix = _parts(run[0])[0]
    numbers = {
        name: {number for start, number in map(_parts, own[-_LATEST:]) if start == prefix}
        for name, own in ids.items()
    }
    own, (first, last) = numbers[product], (_parts(run[0])[1], _parts(run[-1])[1])
    others = {number for name, each in numbers.items() if name != product for number in each}
    seen = own if own & others else own | others
    latest = sorted(seen)[-_LATEST:]
    following = sum(number - 1 in seen for number in latest[1:])
    if not 0 <= first <= last or len(latest) < 4 or following < _DENSE * (len(latest) - 1):
        return None
    before = max((number for number in seen if number < first), default=first - 1)
    after = min((number for number in seen if number > last), default=last + 1)
    within = last - first + 1 - sum(first <= number <= last for number in seen)
    at_ends = first - before - 1, after - last - 1
    return within + at_ends[0] * (before in own), within + sum(at_ends)


def _parts(name: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.*?)(\d{1,12})", name)
    return (found[1], int(found[2])) if found else (name, -1)
