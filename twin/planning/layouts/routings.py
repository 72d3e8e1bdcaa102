"""Every valid way to join a few two-way sorters, by the rules of Wolf (2011, section 3.2.4).

The feed enters a sorter. No sorter feeds itself, or sends both ports to one place. Every sorter
lies on a way from the feed to an outlet, and every named outlet is used.

Sorters are numbered in the order in which a walk from the feed meets them, and so are unnamed
outlets. Two routings that differ only in their numbering thus come out once.
"""

from collections.abc import Iterator
from functools import cache

Destinations = tuple[tuple[int, int], ...]
"""Each sorter's two destinations. ``n >= 0`` is a sorter, and ``~k`` is outlet ``k``."""


@cache
def routings(sorters: int, named: int, unnamed: bool = False) -> tuple[Destinations, ...]:
    """With ``unnamed``, one or more interchangeable outlets follow the ``named`` ones.

    >>> routings(1, named=2)
    (((-1, -2),), ((-2, -1),))
    >>> len(routings(2, named=2))
    16
    """

    def extend(ports: tuple[int, ...], met: int, outlets: int) -> Iterator[tuple[int, ...]]:
        sorter, is_second = divmod(len(ports), 2)
        unused = sum(~outlet not in ports for outlet in range(named + unnamed))
        if unused + sorters - met > 2 * sorters - len(ports):
            return
        if sorter == sorters:
            yield ports
        elif sorter < met:
            onward = (other for other in range(min(met + 1, sorters)) if other != sorter)
            for to in (*(~outlet for outlet in range(outlets + unnamed)), *onward):
                if not (is_second and to == ports[-1]):
                    yield from extend((*ports, to), max(met, to + 1), max(outlets, -to))

    found = (tuple(zip(ports[::2], ports[1::2], strict=True)) for ports in extend((), 1, named))
    return tuple(routing for routing in found if _drains(routing))


def _drains(routing: Destinations) -> bool:
    draining: set[int] = set()
    for _ in routing:
        draining |= {n for n, ports in enumerate(routing) if min(ports) < 0 or draining & {*ports}}
    return len(draining) == len(routing)
