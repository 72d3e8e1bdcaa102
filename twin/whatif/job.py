"""A study in the background, for a page to watch."""

import logging
import threading
from collections.abc import Callable

from twin.core.comparison import ComparisonResults
from twin.core.errors import InputError
from twin.model.plant import Plant
from twin.whatif.baseline import BasePeriod
from twin.whatif.pool import Pool
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if

log = logging.getLogger(__name__)

_one_at_a_time = threading.Lock()


class _Cancelled(Exception):
    pass


class BackgroundStudy:
    """It starts at once, or after another viewer's. Its runs take processes of low priority."""

    def __init__(self, open_base: Callable[[], BasePeriod], scenario: Scenario, runs: int) -> None:
        self.scenario = scenario
        self.stage, self.share = "Waiting for another study to end", 0.0
        self.plant: Plant | None = None
        """That of the period."""
        self.result: ComparisonResults | None = None
        self.problems: tuple[str, ...] = ()
        self.is_cancelled = False
        self._thread = threading.Thread(target=self._work, args=(open_base, runs), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive() and not self.is_cancelled

    def cancel(self) -> None:
        self.is_cancelled = True

    def _work(self, open_base: Callable[[], BasePeriod], runs: int) -> None:
        try:
            with _one_at_a_time, Pool(background=True) as pool:
                self._report("Reading the period", 0.0)
                pool.warm_up("twin.whatif.pairs:load_engine")
                self.plant = (base := open_base()).plant
                self._report("Starting the runs", 0.0)
                self.result = what_if(base, self.scenario, runs, pool=pool, progress=self._ran)
        except _Cancelled:
            pass
        except InputError as error:
            self.problems = error.problems
        except Exception as error:
            log.exception("a what-if failed")
            self.problems = (f"the study failed: {error!r:.200}",)

    def _ran(self, done: int, total: int) -> None:
        self._report(f"Run {done} of {total}", done / total)

    def _report(self, stage: str, share: float) -> None:
        if self.is_cancelled:
            raise _Cancelled
        self.stage, self.share = stage, share
