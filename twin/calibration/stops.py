"""How often machines stop and for how long, from a stop log."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from twin.calibration.curves import Z95, rounded
from twin.calibration.findings import Finding, FitValue, Plot, PlotSeries, TomlValue, joined
from twin.calibration.sheets import Names, Sheet
from twin.core.errors import InputError
from twin.core.readings import Rejected, UnitState
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.stop_periods import CLOSED_AFTER_MEDIANS, CLOSED_AFTER_S
from twin.feeds.files.stoplogs import read_stops
from twin.feeds.tagmap import TagMap
from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.stops import Clog
from twin.render.formatter import counted, percent
from twin.render.table import Table, numbers

# All assumed.
FEWEST_STOPS, FEWEST_FOR_EMPIRICAL = 5, 30
_QUANTILES = 100
_CAUSES = {UnitState.DOWN: "failure", UnitState.CLOGGED: "clog"}

Span = tuple[float, float]


class LengthFit(NamedTuple):
    name: str
    frozen: Any
    """A SciPy distribution."""
    aic: float

    @property
    def cv(self) -> float:
        return rounded(np.clip(self.frozen.std() / self.frozen.mean(), 0.01, 100), 3)


def _all_equal(lengths: Array) -> bool:
    return bool(np.log(lengths).std() <= 1e-3)


def fit_distributions(lengths: Array) -> list[LengthFit]:
    """By maximum likelihood, the best first."""
    laws = [("exponential", stats.expon(scale=lengths.mean()), 1)]
    if not _all_equal(lengths):
        laws.append(("lognormal", stats.lognorm(*stats.lognorm.fit(lengths, floc=0)), 2))
        laws.append(("gamma", stats.gamma(*stats.gamma.fit(lengths, floc=0)), 2))
    fitted = [LengthFit(name, law, 2 * (k - law.logpdf(lengths).sum())) for name, law, k in laws]
    return sorted(fitted, key=lambda law: law.aic)


def fit_stops(
    plant: Plant, sheets: Sequence[Sheet], options: ReadOptions, distribution: str | None = None
) -> list[Finding]:
    """The line counts as stopped whenever any machine in the logs is."""
    spans: dict[tuple[str, str], list[Span]] = defaultdict(list)
    sources: dict[str, list[str]] = defaultdict(list)
    periods: dict[str, list[Span]] = defaultdict(list)
    everything: list[Span] = []
    skipped: list[str] = []
    for sheet in sheets:
        stops = list(_read(plant, sheet, options, skipped))
        everything += [span for _, _, span in stops]
        covered = _covered([span for _, _, span in stops])
        for machine, state, span in stops:
            if machine and state in _CAUSES:
                cause = _CAUSES[state] if machine in plant.units else "failure"
                spans[machine, cause].append(span)
        for machine in {machine for machine, _, _ in stops if machine}:
            sources[machine].append(sheet.source)
            periods[machine] += covered
    if skipped and not spans:
        raise InputError(*skipped[:5])
    findings = []
    for (machine, cause), own in spans.items():
        finding = Finding(f"{plant.label(machine)}: {cause}s", joined(sources[machine]))
        clock = _running_clock(plant, _merged(periods[machine]), _merged(everything))
        _fit(finding, plant, machine, cause, np.array(_merged(own)), clock, distribution)
        findings.append(finding)
    if skipped:
        findings[0].warnings.append(f"Rows of stops not used: {len(skipped)}. First: {skipped[0]}")
    return findings


def _read(
    plant: Plant, sheet: Sheet, options: ReadOptions, skipped: list[str]
) -> Iterator[tuple[str | None, UnitState, Span]]:
    machines = [*plant.units, *plant.balers]
    names, tags = Names("unit", {name: plant.label(name) for name in machines}), TagMap(plant)
    if options.unit:
        names.find(options.unit, "--unit")
    for stop in read_stops(sheet.path, plant.zone, replace(options, sheet=sheet.tab)):
        if isinstance(stop, Rejected):
            skipped.append(stop.detail)
        elif stop.end_s is None or stop.end_s <= stop.start_s:
            skipped.append(f"{stop.place}: the stop has no length")
        else:
            named = stop.unit or (machines[0] if len(machines) == 1 else "")
            route = tags.route(named) if named else None
            try:
                machine = names.find(route.source if route else named, stop.place)
            except InputError as error:
                machine = None
                if stop.state in _CAUSES:
                    skipped.append(f"{error}" + ("" if named else "; say which with --unit"))
            yield machine, stop.state, (stop.start_s, stop.end_s)


def _merged(spans: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def _covered(stops: Sequence[Span]) -> list[Span]:
    """The periods in which a log was kept."""
    if not stops:
        return []
    starts, ends = np.array(_merged(stops)).T
    gaps = starts[1:] - ends[:-1]
    longest = max(CLOSED_AFTER_S, CLOSED_AFTER_MEDIANS * np.median(gaps)) if len(gaps) else 0
    closed = gaps > longest
    return list(zip(starts[np.append(True, closed)], ends[np.append(closed, True)], strict=True))


def _running_clock(plant: Plant, periods: list[Span], stops: list[Span]) -> tuple[Array, Array]:
    """Times, and the seconds that the line had run by each: in a shift, with nothing stopped."""
    working = []
    for ts, end in periods:
        while ts < end:
            phase = plant.calendar.phase(plant.zone, ts + 1e-3)
            if phase.works:
                working.append((ts, min(phase.until, end)))
            ts = phase.until
    times = np.unique([*np.ravel(working), *np.ravel(stops)])
    middles = (times[1:] + times[:-1]) / 2
    works, stopped = (np.searchsorted(np.ravel(s), middles) % 2 == 1 for s in (working, stops))
    return times, np.append(0, np.cumsum(np.diff(times) * (works & ~stopped)))


def _fit(
    finding: Finding,
    plant: Plant,
    machine: str,
    cause: str,
    spans: Array,
    clock: tuple[Array, Array],
    distribution: str | None,
) -> None:
    table = ("units" if machine in plant.units else "balers", machine, cause)
    prior = plant.stop_law(machine, cause)
    count, running_min = len(spans), clock[1][-1] / 60

    def add(key: str, value: TomlValue, interval: Span | None = None, known: bool = True) -> None:
        before = getattr(prior, key, None)
        finding.values.append(FitValue((*table, key), before, value, interval, known))

    if count < FEWEST_STOPS or running_min <= 0:
        finding.summary = "Not determined."
        why = f"{counted(count, 'stop')}, and a fit needs {FEWEST_STOPS}"
        why = why if count < FEWEST_STOPS else "no running time within the plant's shifts"
        finding.warnings.append(f"{plant.label(machine)} keeps its {cause}: the log has {why}.")
        add("mtbf_min", None, known=False)
        add("mttr_min", None, known=False)
        return
    lengths = np.sort(spans[:, 1] - spans[:, 0]) / 60
    uptimes = np.diff(np.interp(spans[:, 0], *clock)) / 60
    mean, uptime = float(lengths.mean()), float(running_min / count)
    pace = 1.0
    if cause == "clog":
        load_tph, pace = _clog_pace(plant, machine)
        if prior is None:
            add("at_tph", load_tph)
    elif machine in plant.balers:
        finding.warnings.append(
            f"{plant.label(machine)} ages only while it presses, and the log does not say when "
            "it did. Only the lengths of its stops are fitted."
        )
        if prior is None:
            finding.summary = "Not determined: give the baler a failure with an mtbf_min first."
            return
    around = _mean_factor(uptimes)
    interval = pace * uptime / around, pace * uptime * around
    add("mtbf_min", rounded(pace * uptime), interval, machine in plant.units)
    add("mttr_min", rounded(mean), (mean / _mean_factor(lengths), mean * _mean_factor(lengths)))

    laws = fit_distributions(lengths)
    chosen = distribution or _choice(lengths, laws[0])
    add("distribution", chosen)
    law = next((law for law in laws if law.name == chosen), None)
    if chosen in ("lognormal", "gamma"):
        add("cv", law.cv if law else 0.01)
    if chosen == "empirical":
        add("lengths_min", _typical(lengths))
    elif prior and prior.lengths_min:
        add("lengths_min", None)
    if machine in plant.units and (uptimes > 0).sum() >= FEWEST_FOR_EMPIRICAL:
        between = fit_distributions(uptimes[uptimes > 0])[0]
        name = "fixed" if _all_equal(uptimes[uptimes > 0]) else between.name
        add("uptime_distribution", name)
        if name in ("lognormal", "gamma"):
            add("uptime_cv", between.cv)

    availability = uptime / (uptime + mean)
    finding.details = {"stops": count, "running_h": running_min / 60, "availability": availability}
    finding.summary = (
        f"{count} stops in {running_min / 60:.1f} h of running, an availability of "
        f"{percent(availability)}. Their lengths are {chosen}."
    )
    finding.notes.append(
        "Running time lies between the log's first and last stop, within the plant's shifts, "
        "and leaves out all logged stops and long silences. Lengths include any wait for the crew."
    )
    _compare(finding, lengths, laws, chosen)


def _mean_factor(values: Array) -> float:
    """The 95 % interval of a mean runs from it over this to it times this."""
    return math.exp(Z95 * values.std(ddof=1) / (values.mean() + 1e-12) / math.sqrt(len(values)))


def _choice(lengths: Array, best: LengthFit) -> str:
    if _all_equal(lengths):
        return "fixed"
    misses = abs(best.frozen.mean() / lengths.mean() - 1) > 0.1
    rejected = misses or stats.kstest(lengths, best.frozen.cdf).pvalue < 0.05
    return "empirical" if rejected and len(lengths) >= FEWEST_FOR_EMPIRICAL else best.name


def _typical(lengths: Array) -> list[float]:
    """The means of equal slices of the sorted lengths. They keep the mean, tail and all."""
    count = min(len(lengths), _QUANTILES)
    totals = np.append(0, np.cumsum(lengths))
    slices = np.interp(np.linspace(0, len(lengths), count + 1), np.arange(len(totals)), totals)
    return [rounded(length, 3) for length in np.diff(slices) * count / len(lengths)]


def _clog_pace(plant: Plant, unit: str) -> tuple[float, float]:
    """The unit's usual load, and how fast it ages toward a clog at that load."""
    mass = mass_of(solve(plant).inflows[unit]) + 1e-9
    load_tph = rounded(mass.sum() * 3.6)
    law = plant.units[unit].clog or Clog(mtbf_min=1, mttr_min=1, at_tph=load_tph)
    film = float(mass @ plant.grid.wrapping() / mass.sum())
    return load_tph, law.pace(load_tph, film)


def _compare(finding: Finding, lengths: Array, laws: list[LengthFit], chosen: str) -> None:
    typical = np.array(_typical(lengths))
    figures = {"the log": [lengths.mean(), *np.quantile(lengths, [0.5, 0.9])]}
    figures |= {law.name: [law.frozen.mean(), *law.frozen.ppf([0.5, 0.9])] for law in laws}
    figures["empirical"] = [typical.mean(), *np.quantile(typical, [0.5, 0.9])]
    rows = ([name.capitalize() + " (chosen)" * (name == chosen), *x] for name, x in figures.items())
    columns = numbers("Mean", "Median", "90th percentile", digits=2)
    finding.tables.append(Table(["Distribution", *columns], rows, "Lengths of stops, in minutes"))
    along = np.geomspace(lengths[0] / 1.5, lengths[-1] * 1.2, 320)
    at = along[8::8]
    curves = {law.name: law.frozen.cdf for law in laws}
    ours = curves.pop(chosen, lambda x: np.searchsorted(typical, x, side="right") / len(typical))
    logged = np.searchsorted(lengths, at, side="right") / len(lengths)
    name = f"The log, with the {chosen} fit"
    series = [PlotSeries(name, at, logged, ours(at), (along, ours(along)))]
    others = [(law.capitalize(), along, cdf(along)) for law, cdf in curves.items()]
    plot = Plot("Stops", "Length, min", "Stops up to this length", series, True, others)
    finding.plots.append(plot)
