"""The ``[live]`` table: how the twin follows a line, and what it keeps."""

from typing import Annotated

from pydantic import Field

from twin.model.spec import Positive, Spec


class LiveSettings(Spec):
    """How the twin follows a line, and how long it keeps data."""

    lateness_s: Annotated[float, Field(strict=True, ge=0, le=3600)] = 10.0
    """How far out of order readings may arrive from a broker. The figures lag by the same time."""
    silent_after_s: Positive = 300.0
    """After this time without a usable reading, the twin is unhealthy."""
    audit_due_h: Positive = 24.0
    """After this time with feed, the overview asks for another audit of a product that is sold by
    purity."""
    max_sample_kg: Positive = 300.0
    """A heavier audit is held until a person approves it. The default is assumed."""
    publish: bool = False
    """Whether the twin sends its estimates, alarms, forecast and advice to the broker, under
    ``twin/<name>/``."""
    keep_journal_days: Positive | None = None
    """The days for which readings are kept, by the computer's clock. Default: keep all."""
    keep_series_days: Positive | None = None
    """The days for which the data folder keeps the series, by event time. Default: keep all."""
