"""What to do now, with the keys of ``twin advise --json``. See docs/advice.md."""

from typing import Final, Literal, NotRequired

from typing_extensions import TypedDict

TAKEN, DISMISSED, OUTCOME = "advice_taken", "advice_dismissed", "advice_outcome"
"""The kinds of entry. The value of the first two is ``Advice.about``, with the expected gain."""

GAIN_KEYS: Final = ("gain_per_h", "low", "high")


class Gain(TypedDict):
    """The gain in margin per hour of a shift, with its 80 % range."""

    gain_per_h: float
    low: float
    high: float


class Advice(Gain):
    text: str
    reason: str
    source: str
    """The infeed, the unit or the product that it is about."""
    settings: dict[str, float]
    """As ``--set`` takes them. A cleaning and a choice of bunker have none."""
    about: dict[str, float]
    """The settings, or else ``clean.UNIT`` with its time, or ``bale.PRODUCT``."""


class NextStep(TypedDict):
    """For a product with grades. Which of the two applies depends on its present grade."""

    cause: str
    """As its alarm gives it."""
    machine: str | None
    """The one to look at."""
    remedy: Literal["advice", "control", "several", "passing", "none"]
    """What brings it into grade: standing advice, a control that may not pay, only several
    controls together, the next truckloads, or no control."""
    if_off_grade: str
    if_too_close: str
    at_stake_per_h: float
    """The money that depends on its uncertain grade. Audit the product with the most first."""
    grade: Literal["met", "close", "off"]
    """At present, as the overview has it."""


class Trial(TypedDict):
    """A change that would teach the twin what the record cannot."""

    key: str
    value: float
    hours: float
    text: str


class BestForShift(Gain):
    start: float
    end: float
    gain: float
    """Over the whole shift."""
    settings: dict[str, float]
    text: str


class AdviceResults(TypedDict):
    ts: float
    currency: str
    is_tried: bool
    """Whether the line has run long enough for the controls to be tried."""
    advice: list[Advice]
    """Best first. Empty if nothing is clearly better."""
    steps: dict[str, NextStep]
    trial: Trial | None
    notes: list[str]
    shift: NotRequired[BestForShift | None]
    """Of the last finished shift. Only ``twin advise`` has it."""
