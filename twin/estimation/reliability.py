"""Learn how often each machine stops, for how long, and how load brings its clogs on.

Stops are taken to come as a Poisson process. The plant file's law is the prior, and is worth a few
stops, so a machine that has not run for long keeps that law, and a wide spread.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.model.plant import Plant
from twin.model.stops import Clog, Failure

# All assumed.
_EXPONENTS, _EXPONENT_SD = np.linspace(0, 6, 13), 1.2
_PRIOR_STOPS = 3.0
_LEAST_STOPS = 3.0  # Of a cause that the plant file does not know of.
_MEMORY_S = 60 * 86_400.0  # Of running time.
_USUAL_CLOG = Clog(mtbf_min=1.0, mttr_min=1.0, at_tph=1.0)

StopLaws = dict[tuple[str, str], Failure]
"""By machine and cause."""


@dataclass
class _Exposure:
    running_s: float = 0.0
    aged_s: list[float] = field(default_factory=lambda: [0.0] * len(_EXPONENTS))
    """For each exponent: the age toward a clog, if the law were for 1 t/h."""
    passed_t: float = 0.0
    load_tph: float = 0.0
    """Of the last minute in which it ran throughout."""
    log_loads: float = 0.0
    """Their sum over its clogs."""
    stops: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By cause: their number and their seconds."""


class Reliability(Stateful):
    _records: Saved[dict[str, _Exposure]]

    def __init__(self, plant: Plant) -> None:
        self._plant, self._records = plant, {}

    def ran(self, machine: str, seconds: float, passed_kg: float, film_share: float) -> None:
        """So long, within one minute."""
        record = self._records.get(machine) or self._records.setdefault(machine, _Exposure())
        record.running_s += seconds
        if passed_kg > 0:
            load_tph, law = 3.6 * passed_kg / seconds, self._clog(machine) or _USUAL_CLOG
            record.load_tph = load_tph if seconds > 59 else record.load_tph or load_tph
            aged_s = seconds * (1 + film_share / law.film_doubles_at)
            each = zip(record.aged_s, _EXPONENTS.tolist(), strict=True)
            record.aged_s = [before_s + aged_s * load_tph**power for before_s, power in each]
            record.passed_t += passed_kg / 1000
        if record.running_s > _MEMORY_S:
            self._records[machine] = _faded(record, 0.9)

    def stopped(self, machine: str, cause: str, seconds: float) -> None:
        record = self._records.setdefault(machine, _Exposure())
        if cause == "failure" or record.load_tph:
            count, stopped_s = record.stops.get(cause, (0.0, 0.0))
            record.stops[cause] = count + 1, stopped_s + seconds
            record.log_loads += math.log(record.load_tph) if cause == "clog" else 0.0

    def count(self, machine: str, cause: str) -> float:
        return self._records.get(machine, _Exposure()).stops.get(cause, (0.0, 0.0))[0]

    def _clog(self, machine: str) -> Clog | None:
        return self._plant.units[machine].clog if machine in self._plant.units else None

    def laws(self, rng: np.random.Generator | None = None) -> StopLaws:
        """The best estimates, or one draw."""
        found: StopLaws = {}
        for machine in filter(self._records.__contains__, self._plant.places("machine")):
            for cause in ("failure", "clog") if machine in self._plant.units else ("failure",):
                if law := self._law(machine, cause, rng):
                    found[machine, cause] = law
        return found

    def _law(self, machine: str, cause: str, rng: np.random.Generator | None) -> Failure | None:
        record, law = self._records[machine], self._plant.stop_law(machine, cause)
        (count, stopped_s), prior = record.stops.get(cause, (0.0, 0.0)), _PRIOR_STOPS * bool(law)
        if not (record.running_s and (law or count >= _LEAST_STOPS)):
            return None
        mean_tph = max(3600 * record.passed_t / record.running_s, 1e-3)
        usual = _USUAL_CLOG.model_copy(update={"at_tph": round(mean_tph, 3)})
        law = law or (usual if cause == "clog" else Failure(mtbf_min=1.0, mttr_min=1.0))
        exposure_s, learnt = prior * 60 * law.mtbf_min + record.running_s, {}
        if isinstance(law, Clog):
            each_s = prior * 60 * law.mtbf_min + record.aged_s / law.at_tph**_EXPONENTS + 1e-9
            odds = _EXPONENTS * (record.log_loads - count * math.log(law.at_tph))
            odds -= (prior + count) * np.log(each_s)
            odds -= ((_EXPONENTS - law.load_exponent) / _EXPONENT_SD) ** 2 / 2
            weights = np.exp(odds - odds.max()) / np.exp(odds - odds.max()).sum()
            exponent = rng.choice(_EXPONENTS, p=weights) if rng else weights @ _EXPONENTS
            exposure_s = math.exp(np.interp(exponent, _EXPONENTS, np.log(each_s)))
            learnt["load_exponent"] = float(exponent)
        worth = prior + count
        stops, lengths = rng.gamma(worth, size=2).tolist() if rng else (worth, worth)
        lengths = worth if law.distribution == "fixed" else lengths
        learnt["mtbf_min"] = exposure_s / 60 / stops
        learnt["mttr_min"] = (prior * law.mttr_min + stopped_s / 60) / worth * lengths / worth
        return law.model_copy(update=learnt)


def _faded(record: _Exposure, kept: float) -> _Exposure:
    return _Exposure(
        kept * record.running_s,
        [kept * seconds for seconds in record.aged_s],
        kept * record.passed_t,
        record.load_tph,
        kept * record.log_loads,
        {cause: (kept * n, kept * seconds) for cause, (n, seconds) in record.stops.items()},
    )


def with_stop_laws(plant: Plant, was: Plant, laws: Mapping[tuple[str, str], Failure]) -> Plant:
    """With the laws that were learnt of ``was``, but for those that ``plant`` gives otherwise."""
    units, balers = dict(plant.units), dict(plant.balers)
    for (name, cause), law in laws.items():
        if plant.stop_law(name, cause) == was.stop_law(name, cause):
            if name in units:
                units[name] = units[name].model_copy(update={cause: law})
            elif name in balers:
                balers[name] = balers[name].model_copy(update={cause: law})
    return plant.model_copy(update={"units": units, "balers": balers}) if laws else plant
