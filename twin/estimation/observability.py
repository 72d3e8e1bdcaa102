"""What a plant's sensors can reveal over one shift, and which further one would help most.

It is the estimator's own update, taken once, about the plant file's steady state. That needs no
readings: in a linear Gaussian model, the spread after a measurement does not depend on its value.
"""

from typing import NamedTuple

import numpy as np

from twin.core.readings import FEED, class_of
from twin.estimation.classes import analysed
from twin.estimation.kalman import Linearisation, whitening
from twin.estimation.measurements import (
    ANALYSER_NOISE,
    AUDIT_NOISE,
    SCALE_NOISE,
    Measurement,
    SensorKind,
)
from twin.estimation.odds import interval
from twin.estimation.states import States
from twin.model.plant import Plant
from twin.model.signals import baled_by, signals_of
from twin.model.spec import Array

MAX_CELLS = 3000
"""Units and products, times materials. A larger plant would keep its user waiting."""
SCALE_FAULT = 0.15
"""The error that the other sensors should show in any one scale."""

# All assumed.
_SHIFT_S = 8 * 3600.0
_PASSING_S = 3 * 3600.0  # What is forgotten sooner than this comes anew with each truckload.
_SHOWS_AT_SD = 2.5
_REVEALED = 0.8  # Sensors reveal a figure if they narrow it to this share of the model's spread.

_KINDS: dict[str, SensorKind] = {
    "rate_tph": "scale",
    "total_t": "scale",
    "composition": "analyser",
    "bale_kg": "bales",
    "audit": "audit",
}
_QUALITIES = ("purity", "recovery")

Sensor = tuple[SensorKind, str]


class Margin(NamedTuple):
    """Half of a 90 % interval, as a share."""

    with_sensors: float
    model_alone: float

    @property
    def is_revealed(self) -> bool:
        return self.with_sensors <= _REVEALED * self.model_alone or self.with_sensors < 0.001


class SensorAdvice(NamedTuple):
    kind: SensorKind
    source: str
    gain: float
    """The share by which it narrows all margins together."""
    most: tuple[str, str, float]
    """The product and the quality that gain most, and the margin that is left of it."""


class Observability(NamedTuple):
    sensors: list[Sensor]
    margins: dict[str, dict[str, Margin]]
    """By product, and ``purity`` or ``recovery``."""
    unchecked: list[str]
    """The scales that could be off by ``SCALE_FAULT`` without the other sensors showing it."""
    advice: list[SensorAdvice]
    """The best of each kind, and the best of those first."""


def declared_sensors(plant: Plant) -> list[Sensor]:
    """The sensors of ``[sensors]`` and the tag map. With neither, the emulator's defaults."""
    targets = [tag.target(name) for name, tag in plant.mapped_tags.items()]
    offers = signals_of(plant)
    targets = [(source, signal) for source, signal in targets if signal in offers[source]]
    targets += [(p, own) for at, own in targets if own == "bale_kg" for p in baled_by(plant, at)]
    sensors = [(_KINDS[signal], source) for source, signal in targets if signal in _KINDS]
    if plant.sensors or not plant.tags:
        table = plant.instruments
        sensors += [("scale", source) for source in table.scales]
        sensors += [("analyser", source) for source in table.analysers]
        sensors += [("bales", source) for source in table.bale_scales]
        sensors += [("audit", source) for source in table.audits]
    # The infeeds' scales count as one.
    sensors = [(kind, FEED if kind == "scale" and s in plant.feeds else s) for kind, s in sensors]
    return [sensor for sensor in dict.fromkeys(sensors) if sensor[1] not in plant.balers]


def observability(plant: Plant) -> Observability:
    sensors = declared_sensors(plant)
    shift = _ShiftMeans(plant, sensors)
    covariance = shift.prior
    for kind, source in sensors:
        if (kind, source) != ("scale", FEED):  # It drives the model, and checks nothing.
            gain = _gain(covariance, shift.rows(kind, source, shift.samples_of_each))
            covariance = covariance - gain.T @ gain
    alone, variances = shift.variances(shift.prior), shift.variances(covariance)
    margins: dict[str, dict[str, Margin]] = {}
    pairs = zip(shift.margins(variances), shift.margins(alone), strict=True)
    for (product, quality), pair in zip(shift.figures, pairs, strict=True):
        margins.setdefault(product, {})[quality] = Margin(*map(float, pair))

    unchecked = []
    for kind, source in sensors:
        if kind == "scale":
            bias = shift.states.sensors[kind, source].start
            from_others = 1 / covariance[bias, bias] - 1 / shift.prior[bias, bias]
            if from_others < (_SHOWS_AT_SD / SCALE_FAULT) ** 2:
                unchecked.append(source)
    advice = _advice(shift, sensors, covariance) if shift.figures else []
    return Observability(sensors, margins, unchecked, advice)


class _ShiftMeans:
    """Means over a shift: of each quantity that the estimator follows, and of each sensor."""

    def __init__(self, plant: Plant, sensors: list[Sensor]) -> None:
        self.plant, self.states = plant, States(plant)
        states, gaussian, self._table = self.states, self.states.gaussian, plant.instruments
        for kind, source in sensors:
            if kind != "bales":  # Over a shift, they are a scale without a bias.
                states.add_sensor(kind, source)
        self._response = states.respond(gaussian.mean)
        is_passing = gaussian.memory_s < _PASSING_S
        self._loads = max(_SHIFT_S / gaussian.memory_s[states.truck.start], 1.0)
        self._passing = gaussian.prior.diagonal() * is_passing
        scale = np.where(is_passing, self._loads**-0.5, 1.0)
        self.prior = gaussian.prior * np.outer(scale, scale)
        audited = sum(kind == "audit" for kind, _ in sensors)
        self.samples_of_each = _SHIFT_S / 60 / self._table.audit_every_min / max(audited, 1)

        flow = self._response.flow[states.network.products]
        slopes, figures, shares, rows = states.quality_slopes(self._response), [], [], []
        for number, name in enumerate(plant.products):
            good, target = states.good[number], states.target[number]
            if flow[number] @ target > 1e-9:
                figures += [(name, quality) for quality in _QUALITIES]
                shares += [flow[number] @ good / flow[number].sum()]
                shares += [flow[number] @ target / (flow @ target).sum()]
                rows += list(slopes[number])
        self.figures, self._shares = figures, np.clip(shares, 1e-9, 1 - 1e-9)
        self.slopes = np.reshape(rows, (len(figures), len(gaussian.mean)))

    def rows(self, kind: SensorKind, source: str, samples: float = 1.0) -> Linearisation:
        states, table, response = self.states, self._table, self._response
        fed_kg = max(self.plant.feed_tph / 3.6 * _SHIFT_S, 1e-9)
        mass_kg = response.flow[states.network.nodes[source]] * fed_kg
        total_kg = counted_kg = float(mass_kg.sum())
        if kind == "audit":
            noise, counted_kg = AUDIT_NOISE, table.audit_kg
        elif kind == "bales":  # What is in the bunker at either end blurs the count.
            bale_kg = self.plant.products[source].bale_kg or 1000.0
            noise = np.hypot(SCALE_NOISE, 0.4 * bale_kg / total_kg)
        elif kind == "scale":
            noise = np.hypot(SCALE_NOISE, table.scale_noise) / np.sqrt(self._loads)
        else:
            noise = np.hypot(ANALYSER_NOISE, table.analyser_noise) / np.sqrt(self._loads)
        measured = np.array([total_kg]) if kind in ("scale", "bales") else mass_kg / total_kg
        classes = None if kind in ("scale", "bales") else self._classes(kind, source)
        seen = Measurement(kind, source, measured, mass_kg, float(noise), counted_kg, classes)
        if classes is not None:
            seen = seen._replace(measured=classes @ measured)
        rows = states.rows(seen, states.gaussian.mean, response, response, 0.0)
        variance = rows.variance
        if kind == "audit":  # A sample is of one truckload.
            variance = (variance + rows.slope**2 @ self._passing) / samples
        elif kind != "bales" and (kind, source) not in states.sensors:
            # Shares sum to 1, so each is also moved by the biases of the others.
            reach = 1 - 2 * seen.measured + seen.measured @ seen.measured
            scale_sd, analyser_sd = states.scale_sd(), states.analyser_sd(source, "mass")
            variance = variance + (reach * analyser_sd**2 if kind == "analyser" else scale_sd**2)
        if total_kg < 1e-6 * fed_kg:  # Nothing passes there.
            variance = variance + 1e12
        return rows._replace(variance=variance)

    def _classes(self, kind: SensorKind, source: str) -> Array:
        """Those of the sensor's tag, or else each material."""
        plant, signal = self.plant, "audit" if kind == "audit" else "composition"
        tags = [
            tag for name, tag in plant.mapped_tags.items() if tag.target(name) == (source, signal)
        ]
        keys = {class_of(own) for tag in tags for own in tag.classes.values()} or plant.materials
        return analysed(plant, dict.fromkeys(sorted(keys), 1 / len(keys)))[0]

    def variances(self, covariance: Array) -> Array:
        return ((self.slopes @ covariance) * self.slopes).sum(axis=1)

    def margins(self, variances: Array) -> Array:
        low, high = interval(self._shares, np.sqrt(np.maximum(variances, 0)))
        return (high - low) / 2


def _gain(covariance: Array, rows: Linearisation) -> Array:
    """``G``, where these measurements take ``G.T @ G`` off the covariance."""
    cross = rows.slope @ covariance
    return whitening(cross @ rows.slope.T + np.diag(rows.variance)) @ cross


def _advice(shift: _ShiftMeans, sensors: list[Sensor], covariance: Array) -> list[SensorAdvice]:
    plant, variances = shift.plant, shift.variances(covariance)
    entries = {feed.to for feed in plant.infeeds.values()}
    belts = [*plant.products, *(unit for unit in plant.units if unit not in entries)]
    places = [*plant.infeeds, *belts]
    choices: dict[SensorKind, list[str]] = {
        "scale": [place for place in belts if ("scale", place) not in sensors],
        "analyser": [place for place in places if ("analyser", place) not in sensors],
        "audit": [*plant.products, *plant.infeeds],
    }
    before, best = shift.margins(variances), []
    for kind, sources in choices.items():
        options = []
        for source in sources:
            told = _gain(covariance, shift.rows(kind, source)) @ shift.slopes.T
            after = shift.margins(variances - (told**2).sum(axis=0))
            most = int((before - after).argmax())
            gain = float((before - after).sum() / max(before.sum(), 1e-3))
            product, quality = shift.figures[most]
            options.append(SensorAdvice(kind, source, gain, (product, quality, float(after[most]))))
        best += sorted(options, key=lambda option: -round(option.gain, 6))[:1]
    return sorted((each for each in best if each.gain >= 0.005), key=lambda each: -each.gain)
