"""Whose waste came in a period, what it held and what it was worth."""

from collections import Counter
from typing import Literal

import numpy as np
from typing_extensions import TypedDict

from twin.accounts.kpis import by_material
from twin.core.book import name_key
from twin.core.entries import Entry
from twin.core.measures import DAY_S
from twin.estimation.blending import SUPPLIER_SD
from twin.model.spec import Array
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.queries.worth import Worth
from twin.service.entries import listed
from twin.service.yard import LONGEST_DAYS, Yard
from twin.stores.folder import DataFolder

_TOLD = 0.6  # Of the doubt about a supplier that nothing tells of.


class SupplierResults(TypedDict):
    """Loads, tonnes and samples are counted. The rest is estimated, with 90 % intervals."""

    loads: int
    mass_t: float
    composition: dict[str, float]
    composition_low: dict[str, float]
    composition_high: dict[str, float]
    residue_share: float
    residue_low: float
    residue_high: float
    margin_per_t: float
    margin_low: float
    margin_high: float
    dirtiest_chance: float
    """That it gives the most residue a tonne."""
    basis: Literal["line and samples", "line", "samples", "assumed"]
    """If ``assumed``, the figures are only those of the plant's mean mix."""
    samples: int
    since_sample_t: float
    is_sample_due: bool


class FeedNow(TypedDict):
    """What was probably fed last, by the loads that had come."""

    suppliers: dict[str, float]
    composition: dict[str, float]


class SuppliersResults(TypedDict):
    """What ``twin suppliers --json`` prints."""

    currency: str
    suppliers: dict[str, SupplierResults]
    floor_t: float | None
    floor_is_counted: bool
    feed: FeedNow | None
    warnings: list[str]


def suppliers(folder: DataFolder, start: float, end: float) -> SuppliersResults:
    yard = Yard(folder, start, end)
    span = ReportPeriod("", *yard.fed_span)
    figures = Figures(PlantHistory.of_folder(folder), yard.series, span, span.end)
    plant, found = yard.plant, {}
    if yard.tickets:
        found = _by_supplier(yard, Worth(figures), _since_sample_kg(folder, yard))
    feed: FeedNow | None = None
    if yard.floor and found:
        origin = yard.origin(span.end)
        shares = {name: float(origin[yard.column(name)]) for name in found if yard.column(name)}
        feed = {
            "suppliers": {name: share for name, share in shares.items() if share > 0},
            "composition": by_material(plant, yard.expected_mix(origin)),
        }
    return {
        "currency": plant.currency,
        "suppliers": found,
        "floor_t": yard.floor.at(span.end) / 1000 if yard.floor else None,
        "floor_is_counted": bool(yard.floor and yard.floor.counts),
        "feed": feed,
        "warnings": _warnings(yard) if found else [],
    }


def _since_sample_kg(folder: DataFolder, yard: Yard) -> dict[str, float]:
    """By the key of each name. A small supplier's last sample may be from before the period."""
    year = Yard(folder, min(yard.start, yard.tickets[-1].ts - 366 * DAY_S), yard.end)
    last, kg = {each.supplier: each.ts for each in year.samples}, dict[str, float]()
    for ts, supplier, net_kg, _ in year.tickets:
        key = name_key(supplier)
        kg[key] = kg.get(key, 0.0) + net_kg * (ts > last.get(supplier, 0.0))
    return kg


def _by_supplier(
    yard: Yard, worth: Worth, since_kg: dict[str, float]
) -> dict[str, SupplierResults]:
    plant, loads = yard.plant, Counter(ticket.supplier for ticket in yard.tickets)
    samples = Counter(sample.supplier for sample in yard.samples)
    mass_kg = dict.fromkeys(loads, 0.0)
    for ticket in yard.tickets:
        mass_kg[ticket.supplier] += ticket.net_kg
    names = sorted(loads, key=lambda name: -mass_kg[name])
    drawn = np.stack([yard.mixes_of(name) for name in names])
    # The period's plant file may have other materials.
    priced = drawn @ np.equal.outer(list(plant.materials), list(worth.plant.materials))
    residue = worth.residue_share(priced)
    dirtiest = np.bincount(residue.argmax(axis=0), minlength=len(names)) / residue.shape[1]
    every_t, found = plant.weighbridge.sample_every_t, dict[str, SupplierResults]()
    for number, name in enumerate(names):
        fee = plant.suppliers[name].gate_fee_per_t if name in plant.suppliers else None
        more = 0.0 if fee is None else fee - worth.gate_fee_per_t
        mix, low, high = (by_material(plant, each) for each in _range(drawn[number]))
        residues = [float(each) for each in _range(residue[number])]
        margins = [float(each) for each in _range(worth.margin_per_t(priced[number]) + more)]
        by_line, is_sampled = _is_seen(yard, name), bool(samples[name] and yard.column(name))
        found[name] = {
            "loads": loads[name],
            "mass_t": mass_kg[name] / 1000,
            "composition": mix,
            "composition_low": low,
            "composition_high": high,
            "residue_share": residues[0],
            "residue_low": residues[1],
            "residue_high": residues[2],
            "margin_per_t": margins[0],
            "margin_low": margins[1],
            "margin_high": margins[2],
            "dirtiest_chance": float(dirtiest[number]),
            "basis": ("line and samples" if by_line else "samples")
            if is_sampled
            else ("line" if by_line else "assumed"),
            "samples": samples[name],
            "since_sample_t": since_kg[name_key(name)] / 1000,
            "is_sample_due": bool(every_t and since_kg[name_key(name)] >= 1000 * every_t),
        }
    return found


def _range(draws: Array) -> list[Array]:
    return [draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)]


def _is_seen(yard: Yard, name: str) -> bool:
    """Whether the line has told this supplier from the others, or has been fed little else."""
    if not (yard.floor and yard.column(name) and yard.seen.any()):
        return False
    apart = np.eye(len(fed := yard.fed_origin(*yard.fed_span)))[yard.column(name)] - fed
    return bool((apart @ yard.blend.covariance @ apart).min() < (_TOLD * SUPPLIER_SD) ** 2)


def _warnings(yard: Yard) -> list[str]:
    said, (start, end) = [], yard.fed_span
    if not yard.floor:
        said.append(
            "No reading is from the time of these tickets, so the mixes are based on samples only."
        )
    elif yard.blend.width is None and len(yard.suppliers) > 1:
        said.append(
            "The line's data cannot be matched with the loads. The loads may blend too much, be "
            "too few or too alike, or be fed in another order. The intervals are therefore wide."
        )
    if yard.floor and end - start >= LONGEST_DAYS * DAY_S:
        said.append(f"Mixes and margins are those of the period's last {LONGEST_DAYS} days.")
    if strays := [each.load for each in yard.samples if each.load and not each.supplier]:
        listed_loads = ", ".join(repr(load) for load in dict.fromkeys(strays[-5:]))
        said.append(f"Samples that name no known ticket or supplier are left out: {listed_loads}.")
    return said


def measured_samples(
    folder: DataFolder, start: float, end: float
) -> list[tuple[Entry, str | None]]:
    """The audits of a period that count, as they were entered. Each has its supplier, if any."""
    yard = Yard(folder, start, end)
    used = (each.entry for each in listed(folder) if each.state in ("used", "waiting"))
    audits = sorted(
        (e for e in used if e.kind == "audit" and start <= e.ts < end), key=lambda e: e.ts
    )
    return [
        (each, yard.supplier_of(each.ref, each.ts) if each.source in yard.plant.infeeds else None)
        for each in audits
    ]
