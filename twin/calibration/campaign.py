"""A sampling campaign: sorted samples, measured flows, and what is known of single units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.calibration import columns
from twin.calibration.network import EdgeNetwork
from twin.calibration.sheets import Sheet, SheetKind
from twin.core.errors import InputError
from twin.feeds.files.cells import Row

# Assumed standard errors, for rows that give none.
WEIGHING_ERROR, BELT_SCALE_ERROR, MATERIAL_FLOW_ERROR, RATIO_ERROR = 0.01, 0.03, 0.1, 0.05


class Sample(NamedTuple):
    stream: str
    masses_kg: dict[str, float]
    """A material that is not listed was not looked for."""
    place: str


class Flow(NamedTuple):
    """A rate in t/h, a mass in tonnes over the whole campaign, or a ratio to another stream."""

    stream: str
    value: float
    error: float
    """One standard deviation, in the unit of ``value``."""
    place: str
    weighed: bool = False
    material: str | None = None
    relative_to: str | None = None


class SplitLimit(NamedTuple):
    """The share of a material that leaves by a port. A ``most`` of 0 closes the port to it."""

    edge: int
    material: str
    least: float
    most: float
    place: str


@dataclass
class Campaign:
    samples: list[Sample] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    limits: list[SplitLimit] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """The sheets that gave any of these."""

    @property
    def measurements(self) -> list[Sample | Flow]:
        return [*self.samples, *self.flows]

    @property
    def has_rates(self) -> bool:
        return any(not flow.weighed and not flow.relative_to for flow in self.flows)

    @property
    def has_material_data(self) -> bool:
        """Without that, the splits are held and only the feed is fitted."""
        return bool(self.samples or self.limits or any(flow.material for flow in self.flows))


def read_campaign(sheets: Iterable[Sheet], network: EdgeNetwork) -> Campaign:
    campaign = Campaign()
    for sheet in sheets:
        count = len(campaign.measurements) + len(campaign.limits)
        if sheet.kind is SheetKind.SAMPLES:
            read = _wide_samples if sheet.material_columns else _long_samples
            campaign.samples += map(_checked, read(sheet, network))
        elif sheet.kind is SheetKind.FLOWS:
            campaign.flows += _flows(sheet, network)
        elif sheet.kind is SheetKind.LIMITS:
            campaign.limits += _limits(sheet, network)
        if len(campaign.measurements) + len(campaign.limits) > count:
            campaign.sources.append(sheet.source)
    return campaign


def _stream(sheet: Sheet, row: Row, network: EdgeNetwork) -> str:
    place = sheet.place(row)
    if network.plant.feeds:
        raise InputError(
            f"{place}: a sampling campaign can be fitted only to a plant with one infeed"
        )
    return network.names.find(sheet.text(row, columns.STREAM), place)


def _checked(sample: Sample) -> Sample:
    if not sum(sample.masses_kg.values()) > 0:
        raise InputError(f"{sample.place}: the sample weighs nothing")
    if len(sample.masses_kg) < 2:
        raise InputError(f"{sample.place}: a sample needs at least two materials")
    return sample


def _wide_samples(sheet: Sheet, network: EdgeNetwork) -> Iterator[Sample]:
    sheet.refuse_stray_numbers()
    sorted_for = {m: i for m, i in sheet.material_columns.items() if sheet.filled_rows(i)}
    for row in sheet.filled_rows(*sorted_for.values()):
        masses = {m: _mass_kg(sheet, row, index) for m, index in sorted_for.items()}
        yield Sample(_stream(sheet, row, network), masses, sheet.place(row))


def _mass_kg(sheet: Sheet, row: Row, index: int) -> float:
    if not sheet.in_percent(row, index):
        return sheet.number(row, columns.MASS, at=index) or 0.0
    total_kg = sheet.number(row, columns.TOTAL) or sheet.number(row, columns.MASS)
    if not total_kg:
        raise InputError(
            f"{sheet.place(row)}: a sample in percent needs its mass in the column total_kg, "
            "which tells how far to trust it"
        )
    return total_kg * (sheet.share(row, index) or 0.0)


def _long_samples(sheet: Sheet, network: EdgeNetwork) -> Iterator[Sample]:
    rows = sheet.filled_rows(columns.MASS)
    sorted_for = [sheet.material(row) for row in rows]
    samples: dict[tuple[str, str], Sample] = {}
    for row, material in zip(rows, sorted_for, strict=True):
        key = _stream(sheet, row, network), sheet.text(row, columns.SAMPLE)
        if key not in samples:
            samples[key] = Sample(key[0], dict.fromkeys(sorted_for, 0.0), sheet.place(row))
        samples[key].masses_kg[material] += _mass_kg(sheet, row, sheet.index(columns.MASS) or 0)
    return iter(samples.values())


def _flows(sheet: Sheet, network: EdgeNetwork) -> Iterator[Flow]:
    for row in sheet.filled_rows(columns.RATE, columns.MASS, columns.RATIO):
        place, stream = sheet.place(row), _stream(sheet, row, network)
        material = sheet.material(row) if sheet.text(row, columns.MATERIAL) else None
        given = sheet.plain(row, columns.ERROR)
        if given is not None and not 0.01 <= given <= 100:
            raise InputError(f"{place}: error_pct must be from 0.01 to 100, not {given:g}")
        for column, usual in (
            (columns.RATE, MATERIAL_FLOW_ERROR if material else BELT_SCALE_ERROR),
            (columns.MASS, MATERIAL_FLOW_ERROR if material else WEIGHING_ERROR),
            (columns.RATIO, RATIO_ERROR),
        ):
            if (value := sheet.number(row, column)) is None:
                continue
            if value == 0:
                raise InputError(
                    f"{place}: a flow must be above 0; leave it empty if it was not measured, or "
                    "give its port a max_share of 0"
                )
            weighed, other = column is columns.MASS, None
            value /= 1000 if weighed else 1
            if column is columns.RATIO:
                other = network.names.find(sheet.text(row, columns.RELATIVE_TO), place)
            error = value * (given / 100 if given else usual)
            yield Flow(stream, value, error, place, weighed, material, other)


def _limits(sheet: Sheet, network: EdgeNetwork) -> Iterator[SplitLimit]:
    for row in sheet.filled_rows(columns.MIN_SHARE, columns.MAX_SHARE):
        place, stream = sheet.place(row), _stream(sheet, row, network)
        edges = np.flatnonzero(network.streams[stream])
        if len(edges) != 1 or network.siblings[edges[0]].sum() < 2:
            raise InputError(f"{place}: a limit must name one port of a sorting unit, as UNIT.PORT")
        least = sheet.share(row, columns.MIN_SHARE) or 0.0
        most = sheet.share(row, columns.MAX_SHARE)
        most = 1.0 if most is None else most
        if least > most:
            raise InputError(f"{place}: min_share is above max_share")
        named = sheet.text(row, columns.MATERIAL)
        for material in [sheet.material(row)] if named else network.plant.materials:
            yield SplitLimit(int(edges[0]), material, least, most, place)
