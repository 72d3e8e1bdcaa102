"""Whether one plant is worth its price over another."""

from typing_extensions import TypedDict

from twin.accounts.cost import account, capital, capital_recovery, cash
from twin.accounts.paid_hours import paid_h_per_year
from twin.accounts.usage import Usage
from twin.core.errors import InputError
from twin.model.plant import Plant


class Appraisal(TypedDict):
    extra_capital: float
    cash_gain_per_year: float
    margin_gain_per_year: float
    payback_years: float | None
    """Simple payback (Wolf 2011, eq. 6.4). ``None`` if there is no gain."""
    net_present_value: float
    years: float
    interest: float


def appraise(
    baseline: Plant, baseline_usage: Usage, variant: Plant, variant_usage: Usage, years: float = 10
) -> Appraisal:
    """Payback and net present value of ``variant`` over ``baseline``, before tax.

    Each usage is scaled to a year of its plant's calendar. The present value is that of the gain
    in margin, which repays capital over each machine's own life. So a machine that lasts longer
    than ``years`` keeps a value, and one that wears out sooner is bought again.
    """
    if baseline.currency != variant.currency:
        raise InputError(
            f"currency: one plant is in {baseline.currency}, the other in {variant.currency}"
        )
    if not 0.1 <= years <= 200:
        raise InputError(f"the years of an appraisal must be from 0.1 to 200, not {years:g}")
    margin_before, cash_before = _yearly(baseline, baseline_usage)
    margin_after, cash_after = _yearly(variant, variant_usage)
    extra_capital, interest = capital(variant) - capital(baseline), variant.economics.interest
    cash_gain, margin_gain = cash_after - cash_before, margin_after - margin_before
    return {
        "extra_capital": extra_capital,
        "cash_gain_per_year": cash_gain,
        "margin_gain_per_year": margin_gain,
        "payback_years": max(extra_capital, 0.0) / cash_gain if cash_gain > 0 else None,
        "net_present_value": margin_gain / capital_recovery(interest, years),
        "years": years,
        "interest": interest,
    }


def _yearly(plant: Plant, usage: Usage) -> tuple[float, float]:
    """A year's margin, after and before the repayment of capital."""
    if usage.paid_h <= 0:
        raise InputError("a period with no paid hours cannot be scaled to a year")
    books, times = account(plant, usage), paid_h_per_year(plant.calendar) / usage.paid_h
    return books["margin"] * times, cash(books) * times
