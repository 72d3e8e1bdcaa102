"""A recorded period, from the twin's series: the waste that came, and what was made of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.accounts.kpis import by_material
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.readings import FEED
from twin.model.balance import solve_or_none
from twin.model.grid import mass_of
from twin.model.plant import Feed, Plant, Truckloads
from twin.model.settings_in_force import Reported, setting_key
from twin.model.spec import Array, Flags
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.stores.protocol import SeriesStore
from twin.stores.renamed import under_ids_of
from twin.whatif.stops import RecordedStop, recorded_stops

MAX_HOURS = 92 * 24
MINUTE_S, BLOCK_S = 60, 300

_LONG_S = 3 * DAY_S  # A longer period is run in coarser steps.
_LEAP = 0.1  # Of the usual rate, from one minute to the next.
_BRIDGE_MIN = 9  # A bridge rests on the median of so many undisturbed minutes at each end.
_LOAD_OVER_MIN = 15
_AT_ITS_SETTING = 0.05  # Assumed: the scale's error and the loader's habits explain this much.

Loads = dict[str, tuple[float, float]]
"""For the feed and each sorting unit, the least and the most t/h that it was seen to take."""


class RecordedTotals(NamedTuple):
    feed_t: float
    masses_t: dict[str, dict[str, float]]
    """By product and material."""
    margin: float
    silent_s: float


@dataclass(frozen=True)
class PeriodData:
    """Arrays count the clock's minutes, or its blocks, from the one that holds ``start``.

    Units are in the line's order, from downstream.
    """

    plant: Plant
    start: float
    end: float
    fed_kg: Array
    """[minute], as recorded."""
    bridged_tph: Array
    """[minute, infeed]: what was on offer, also while the line could not take it."""
    disturbed: Flags
    """[minute]: whether the line, and not the waste on offer, held the feed back."""
    overtime: Flags
    """[minute]: whether the line worked in a pause of the calendar, or between shifts."""
    shares: Array
    """[minute, infeed, material]."""
    mean_shares: Array
    """[infeed, material]."""
    set_tph: Array
    """[infeed]."""
    settings: list[tuple[float, Reported]]
    """What the plant reported, each with its time. Earlier ones are at the period's start."""
    drift: Array
    """[block, unit, material]."""
    wear: Array
    """[block, unit], at the block's start."""
    stops: tuple[RecordedStop, ...]
    was_loaded: bool
    """Whether the line held material at the start."""
    bunkers_kg: dict[str, float]
    """At the start."""
    recorded: RecordedTotals
    loads: Loads

    @property
    def minutes(self) -> Array:
        return _ticks(self.start, self.end, MINUTE_S)

    @property
    def is_long(self) -> bool:
        return self.block_s > BLOCK_S

    @property
    def block_s(self) -> int:
        return _block_s(self.start, self.end)

    @property
    def leap_tph(self) -> float:
        """A smaller change of rate is averaged over its block."""
        return _LEAP * float(self.set_tph.sum()) * self.block_s / BLOCK_S

    @property
    def episodes(self) -> list[slice]:
        """The spans of disturbed minutes."""
        edges = np.flatnonzero(np.diff(self.disturbed, prepend=False, append=False))
        return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]


def read_period(plant: Plant, series: SeriesStore, start: float, end: float) -> PeriodData:
    """The part of a period that the series cover."""
    series = under_ids_of(plant, series)
    line = recorded_line = series.read("line", start // MINUTE_S * MINUTE_S, end)
    if line.empty or line["feed_kg"].sum() <= 0:
        raise InputError("nothing was fed in that period, so there is nothing to run again")
    first, last = line.iloc[0], line.iloc[-1]
    start = first["ts"] + max(MINUTE_S - first["seconds"], 0.0) * (len(line) > 1)
    end = last["ts"] + last["seconds"]
    check_length(end - start)
    minutes, units = _ticks(start, end, MINUTE_S), list(plant.unit_order)
    line = line.set_index("ts").reindex(minutes).fillna(0.0)
    machines = series.read("unit", minutes[0] - MINUTE_S, end)
    stops = recorded_stops(plant, series, start, end)
    paused = _paused(plant, minutes)
    worked_s = line.reindex(columns=["feeding_s", "overtime_s"]).max(axis=1).to_numpy()
    overtime = paused & (worked_s > MINUTE_S / 2)
    hindered = _hindered(plant, machines, stops, minutes) | (paused & ~overtime)
    infeeds = _infeeds(plant, series, line)
    bridged_tph, disturbed, mean_tph = (
        np.transpose(each)
        for each in zip(*(_bridged(own, hindered) for own in infeeds), strict=True)
    )
    if (held_to := _held_to(plant)) and abs(mean_tph.sum() / held_to - 1) < 0.03:
        more = plant.feed_tph / mean_tph.sum()  # The scale showed the line's own limit.
        bridged_tph, mean_tph = bridged_tph * more, mean_tph * more

    fed_kg = np.stack([_columns(own, "kg_", plant) for own in infeeds], axis=1)
    shares = [
        _shares(own, mix) for own, mix in zip(fed_kg.swapaxes(0, 1), plant.feed_mixes, strict=True)
    ]
    mean_shares = fed_kg.sum(axis=0) + 1e-12 * plant.feed_mixes
    feeds = zip(plant.infeeds.values(), mean_tph.tolist(), strict=True)
    blocks = _ticks(start, end, _block_s(start, end))
    wear = _by_source(machines, "wear", units).reindex(np.append(minutes[0] - MINUTE_S, minutes))
    wear = wear.ffill().bfill().fillna(0.0).reindex(np.maximum(blocks, minutes[0]) - MINUTE_S)
    bunkers = series.read("bunker", minutes[0] - 3600, minutes[0])
    return PeriodData(
        plant=plant,
        start=float(start),
        end=float(end),
        fed_kg=line["feed_kg"].to_numpy(),
        bridged_tph=bridged_tph,
        disturbed=disturbed.sum(axis=1) > 0,
        overtime=overtime,
        shares=np.stack(shares, axis=1),
        mean_shares=mean_shares / mean_shares.sum(axis=1, keepdims=True),
        set_tph=np.array([setting_tph(feed, tph, end - start) for feed, tph in feeds]),
        settings=_settings(series, start, end),
        drift=_drift(plant, series.read("condition", blocks[0], end), blocks),
        wear=wear.to_numpy(),
        stops=tuple(stops),
        was_loaded=not series.read("product", start - 7 * DAY_S, minutes[0], last=1).empty,
        bunkers_kg=dict(zip(bunkers["source"], bunkers.get("content_kg", ()), strict=True)),
        recorded=_recorded(Figures(plant, series, ReportPeriod("", minutes[0], end), end)),
        loads=_loads(plant, recorded_line, machines),
    )


def _infeeds(plant: Plant, series: SeriesStore, line: pd.DataFrame) -> list[pd.DataFrame]:
    """For each infeed, the ``line`` series with only its own masses."""
    if not plant.feeds:
        return [line]
    rows = series.read("infeed", line.index[0], line.index[-1] + MINUTE_S)
    masses, further = ["feed_kg", *(f"kg_{name}" for name in plant.materials)], []
    for name in plant.feeds:
        own = rows[rows["source"] == name].set_index("ts")
        further.append(own.reindex(index=line.index, columns=masses).astype(float).fillna(0.0))
    # The first gets the rest, since the minute that has not ended is only in the whole.
    first = (line.reindex(columns=masses, fill_value=0.0) - sum(further)).clip(lower=0.0)
    return [line.assign(**{name: own[name] for name in masses}) for own in (first, *further)]


def _shares(fed_kg: Array, planned: Array) -> Array:
    """``[minute, material]``. A minute without feed has the mix of the nearest before or after."""
    frame = pd.DataFrame(fed_kg)
    shares = frame.div(frame.sum(axis=1).where(frame.sum(axis=1) > 1e-6), axis=0).ffill().bfill()
    return np.where(shares.isna(), planned, shares)


def _settings(series: SeriesStore, start: float, end: float) -> list[tuple[float, Reported]]:
    """The twin repeats each setting every hour, so an older one no longer holds."""
    found: dict[float, Reported] = {}
    for row in series.read("setting", start - 3600 - MINUTE_S, end).to_dict("records"):
        ts, unit = max(row.pop("ts"), start), row.pop("source")
        own = {setting_key(unit, str(key)): value for key, value in row.items() if pd.notna(value)}
        found.setdefault(ts, {}).update(own)
    return list(found.items())


def setting_tph(feed: Feed, mean_tph: float, over_s: float) -> float:
    """The rate to which an infeed was set: the file's, unless it clearly ran at another."""
    trucks = feed.truckloads or Truckloads()
    by_chance = 2.5 * trucks.rate_cv * math.sqrt(min(60 * trucks.minutes / over_s, 1.0))
    near_tph = max(_AT_ITS_SETTING, by_chance) * feed.rate_tph
    return feed.rate_tph if abs(mean_tph - feed.rate_tph) <= near_tph else mean_tph


def check_length(seconds: float) -> None:
    if seconds > MAX_HOURS * 3600 + MINUTE_S:
        raise InputError(
            f"a what-if covers at most {MAX_HOURS // 24} days; choose a period with --from and --to"
        )


def observed_loads(plant: Plant, series: SeriesStore, start: float, end: float) -> Loads:
    """Means over a quarter of an hour of steady feeding."""
    series = under_ids_of(plant, series)
    return _loads(plant, series.read("line", start, end), series.read("unit", start, end))


def _loads(plant: Plant, line: pd.DataFrame, machines: pd.DataFrame) -> Loads:
    if line.empty:
        return {}
    line = line.set_index("ts")
    sorters = [name for name, unit in plant.units.items() if unit.sorts]
    passed_kg = _by_source(machines, "passed_kg", sorters)
    passed_kg.insert(0, FEED, line["feed_kg"])
    steady = (line["feeding_s"] >= MINUTE_S - 1).rolling(3).min() == 1
    tph = passed_kg.reindex(line.index[steady]) * 3.6 / MINUTE_S
    tph = tph.rolling(max(min(_LOAD_OVER_MIN, len(tph)), 1)).mean().dropna(axis=1, how="all")
    return {str(name): (float(seen.min()), float(seen.max())) for name, seen in tph.items()}


def _block_s(start: float, end: float) -> int:
    return BLOCK_S * (3 if end - start > _LONG_S + MINUTE_S else 1)


def _ticks(start: float, end: float, every_s: int) -> Array:
    return np.arange(start // every_s * every_s, end, every_s, dtype=np.float64)


def _columns(frame: pd.DataFrame, prefix: str, plant: Plant) -> pd.DataFrame:
    return frame.reindex(columns=[prefix + name for name in plant.materials]).fillna(0.0)


def _by_source(frame: pd.DataFrame, field: str, sources: list[str]) -> pd.DataFrame:
    frame = frame.reindex(columns=["ts", "source", field])
    return frame.pivot(index="ts", columns="source", values=field).reindex(columns=sources)


def _paused(plant: Plant, minutes: Array) -> Flags:
    paused, ts = np.zeros(len(minutes), dtype=np.bool_), minutes[0]
    while ts <= minutes[-1] + MINUTE_S:
        phase = plant.calendar.phase(plant.zone, ts)
        paused[minutes + MINUTE_S / 2 >= ts], ts = not phase.works, phase.until
    return paused


def _hindered(
    plant: Plant, machines: pd.DataFrame, stops: list[RecordedStop], minutes: Array
) -> Flags:
    """The minutes in which a unit stood, the infeed was blocked, or a machine cost feed."""
    lost = _by_source(machines, "lost_kg", [*plant.units, *plant.balers]).sum(axis=1) > 0
    entries = [*{feed.to for feed in plant.infeeds.values()}]
    blocked = _by_source(machines, "blocked_s", entries).sum(axis=1) > 0
    hindered = (lost | blocked).reindex(minutes, fill_value=False).to_numpy(copy=True)
    for stop in stops:
        if not (stop.machine in plant.balers or stop.is_bypassed):
            hindered |= (minutes + MINUTE_S > stop.start) & (minutes < stop.end)
    return hindered


def _bridged(line: pd.DataFrame, hindered: Flags) -> tuple[Array, Flags, float]:
    """By minute, the rate on offer and whether the line held it back. Also its mean.

    Where the line held the feed back, the rate is interpolated from the undisturbed minutes.
    """
    tph = (3.6 * line["feed_kg"] / line["seconds"]).fillna(0.0).to_numpy()
    near = np.convolve(hindered, np.ones(3))[1:-1] > 0
    whole = (line["feeding_s"] > 0.99 * line["seconds"]).to_numpy()
    if (clear := np.flatnonzero(whole & ~near)).size:
        window = pd.Series(tph[clear]).rolling(_BRIDGE_MIN, center=True, min_periods=1)
        usual_tph = np.interp(np.arange(len(tph)), clear, window.median())
    else:
        usual_tph = np.full(len(tph), 3.6 * line["feed_kg"].sum() / max(line["feeding_s"].sum(), 1))
    disturbed = near & (tph < 0.97 * usual_tph)
    bridged_tph = np.where(disturbed, usual_tph, tph)
    return bridged_tph, disturbed, float(np.where(whole, bridged_tph, usual_tph).mean())


def _held_to(plant: Plant) -> float | None:
    """The t/h to which a unit's capacity holds the plant file's feed, if one does."""
    steady = solve_or_none(plant)
    tph = float(mass_of(steady.feed).sum()) * 3.6 if steady else 0.0
    return tph if 0 < tph < 0.999 * plant.feed_tph else None


def _drift(plant: Plant, conditions: pd.DataFrame, blocks: Array) -> Array:
    by_unit = []
    for unit in plant.unit_order:
        own = conditions[conditions["source"] == unit].set_index("ts")
        means = (
            _columns(own, "drift_", plant)
            .groupby(blocks[blocks.searchsorted(own.index, "right") - 1])
            .mean()
        )
        by_unit.append(means.reindex(blocks).ffill().bfill().fillna(0.0))
    return np.stack([frame.to_numpy(np.float64) for frame in by_unit], axis=1)


def _recorded(figures: Figures) -> RecordedTotals:
    plant, line = figures.plant, figures.line
    masses_t = {
        name: by_material(plant, plant.grid.vector(made.materials_kg), 1e-3)
        for name, made in figures.products.items()
    }
    return RecordedTotals(line.feed_kg / 1000, masses_t, figures.money["margin"], line.silent_s)
