"""The trial that would show how a machine responds to a setting."""

import math

from twin.advice.controls import Adjustable
from twin.core.advice import Trial
from twin.model.plant import Plant

UNKNOWN = 0.8
"""A slope counts as unknown while its sd is above this share of its prior sd."""

# All assumed.
_AUDIT_SD = 0.2  # Of one sample's log-odds of purity, around the mean of its hour.
_TURN_H, _USUAL_H, _LONGEST_H = 2, 24, 96
_FURTHEST = 2.0  # Times the change that was asked about.


def audits_needed(effect_sd: float) -> int:
    """Half at each setting, to halve a standard deviation in the log-odds of purity.

    The difference of two means of ``n / 2`` has the variance ``4 s² / n``, and that must be a third
    of the variance before the trial.

    >>> audits_needed(0.2), audits_needed(0.1)
    (12, 48)
    """
    return math.ceil(round(12 * (_AUDIT_SD / max(effect_sd, 1e-3)) ** 2, 6))


def trial(
    plant: Plant, of: Adjustable, value: float, product: str, effect_sd: float
) -> Trial | None:
    """``effect_sd`` is in log-odds of the product's purity. A small effect needs a larger step.

    ``None`` if no trial of a few days would show it.
    """
    further = min(math.sqrt(max(audits_needed(effect_sd) / _USUAL_H, 1)), _FURTHEST)
    far = of.rounded(of.value + further * (value - of.value))
    far = far if abs(far - of.value) > abs(value - of.value) else value
    audits = audits_needed(effect_sd * (far - of.value) / (value - of.value))
    if (hours := 2 * _TURN_H * max(math.ceil(audits / 2 / _TURN_H), 2)) > _LONGEST_H:
        return None
    now = of.rounded(of.value) if of.is_rate else of.value
    text = (
        f"Trial: set {of.name(plant)} to {of.amount(far)} and to {of.amount(now)} in turns of "
        f"{_TURN_H} hours, for {hours} hours. Audit {plant.label(product)} once an hour."
    )
    if not of.is_rate:
        text += f" The twin must get each setting, as the signal {of.source}/{of.control.key}."
    return {"key": of.key, "value": far, "hours": hours, "text": text}
