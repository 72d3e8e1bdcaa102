"""Put any number of readings in order of time, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from operator import itemgetter
from typing import IO

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected

RUN_READINGS = 250_000
"""How many readings are sorted in memory at once: about 50 MB."""
_BLOCK_READINGS = 250
_TS = itemgetter(0)


def in_time_order(
    items: Iterable[Reading | Rejected], run_readings: int = RUN_READINGS
) -> Iterator[Reading | Rejected]:
    """What was rejected, as it comes, and then the readings. Ties keep their order."""
    with ExitStack() as cleanup:
        spill: IO[bytes] | None = None
        spilled: list[Iterator[Reading]] = []
        run: list[Reading] = []
        for item in items:
            if isinstance(item, Rejected):
                yield item
                continue
            run.append(item)
            if len(run) >= run_readings:
                try:
                    spill = spill or cleanup.enter_context(tempfile.TemporaryFile())
                    spilled.append(_spill(sorted(run, key=_TS), spill))
                except OSError as error:
                    raise InputError(
                        f"a long recording is sorted in the folder for temporary files "
                        f"({error.strerror or error}); name another in the variable TMPDIR"
                    ) from None
                run = []
        run.sort(key=_TS)
        yield from heapq.merge(*spilled, run, key=_TS) if spilled else run


def _spill(run: list[Reading], spill: IO[bytes]) -> Iterator[Reading]:
    """Append a run to our own nameless file now, and read it back when asked."""
    start = spill.tell()
    for index in range(0, len(run), _BLOCK_READINGS):
        pickle.dump([tuple(reading) for reading in run[index : index + _BLOCK_READINGS]], spill)
    spill.flush()
    return _read_back(spill, start, spill.tell())


def _read_back(spill: IO[bytes], position: int, end: int) -> Iterator[Reading]:
    while position < end:
        spill.seek(position)
        block = pickle.load(spill)
        position = spill.tell()
        yield from map(Reading._make, block)
