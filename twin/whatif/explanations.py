"""What a what-if's figures do not say: where the waste went, and what the record cannot tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from twin.accounts.cost import account, capital
from twin.accounts.paid_hours import paid_h_per_year
from twin.accounts.usage import Usage
from twin.advice.controls import Adjustable, rate_control
from twin.advice.trials import UNKNOWN, trial
from twin.core.advice import Trial
from twin.core.comparison import ComparisonResults, Payback
from twin.estimation.laws import changed_keys
from twin.estimation.odds import Z_90, log_odds
from twin.model.plant import Plant
from twin.model.settings.advice import rate_key
from twin.model.settings_in_force import setting_key
from twin.queries.periods import paid_h
from twin.queries.settings import find_setting
from twin.render.formatter import number, span
from twin.whatif.baseline import BasePeriod
from twin.whatif.change import Change
from twin.whatif.period_data import PeriodData
from twin.whatif.scenario_run import Outcome

_WHOLLY = 0.95  # A removed stop that wins back less of its loss needs a reason.
_WORTH_SAYING = 0.1  # Of what it does not win back.
_WEEK_H = 40


def of_waste(result: ComparisonResults, variants: Sequence[Outcome]) -> Iterator[str]:
    if any(outcome.ran_out for outcome in variants):
        sooner_s = 3600 * (result["baseline"]["scheduled_h"] - result["variant"]["scheduled_h"])
        yield (
            f"Waste is finite: the faster line sorts all delivered waste {span(sooner_s)} sooner, "
            "and is then switched off. Shifts are paid in full. If more waste is available, set "
            "feed.spare_t_per_day."
        )


def of_removed_stops(
    period: PeriodData, change: Change, result: ComparisonResults
) -> Iterator[str]:
    """Why removing stops wins back less feed than they lost. The last cause takes the rest."""
    gone, found = [period.stops[n] for n in change.removed], result["differences"]
    lost_t, won_t = sum(stop.lost_kg for stop in gone) / 1000, found["feed_t"]["difference"] or 0.0
    stops = "The removed stop" + ("s" if gone[1:] else "")
    if lost_t <= 0 or won_t >= _WHOLLY * lost_t:
        return
    if change.named or change.actions or change.supply or change.plant != period.plant:
        yield f"{stops} lost {lost_t:.2f} t. The difference in feed includes the other changes."
        return
    plant, seconds = period.plant, np.arange(period.start, period.end, 5.0)

    def during(numbers: Sequence[int]) -> np.ndarray:
        held = (s for n in numbers if not (s := period.stops[n]).is_bypassed)
        spans = np.array([(s.start, s.end) for s in held if s.machine not in plant.balers])
        starts, ends = np.sort(spans.reshape(-1, 2), axis=0).T
        return np.asarray(
            starts.searchsorted(seconds, "right") > ends.searchsorted(seconds, "right")
        )

    others = [n for n in range(len(period.stops)) if n not in change.removed]
    removed, t_per_s = during([*change.removed]), (found["feed_tph"]["baseline"] or 0.0) / 3600
    overlap_s = 5.0 * (removed & during(others)).sum()
    clogged_s = [
        sum(unit["state_s"].get("clogged", 0.0) for unit in result[side]["units"].values())
        for side in ("baseline", "variant")
    ]
    new_clogs_s = clogged_s[1] - clogged_s[0] + sum(s.seconds for s in gone if s.cause == "clog")
    saved_s = -60 * (found["downtime_min"]["difference"] or 0.0)
    blocked_s = 5.0 * removed.sum() - overlap_s - new_clogs_s - saved_s
    parts, left_t = [], lost_t - won_t
    for cause, part_s in {
        "another stop held the line at the same time": overlap_s,
        "the line runs longer, so its next clogs come sooner": new_clogs_s,
        "bunkers are fuller, so they block the line when a baler stops": blocked_s,
        "the loss was calculated at the usual rate, and the line could take less than that": np.inf,
    }.items():
        part_t = min(max(part_s * t_per_s, 0.0), left_t) if part_s < np.inf else left_t
        left_t -= part_t
        if part_t >= _WORTH_SAYING * (lost_t - won_t):
            parts.append(f"{part_t:.2f} t because {cause}")
    said = f"{stops} lost {lost_t:.2f} t, and {won_t:.2f} t are won back."
    yield f"{said} Not won back: {'; '.join(parts)}."


def of_the_record(
    base: BasePeriod, plant: Plant, result: ComparisonResults
) -> tuple[list[str], Trial | None]:
    """The changed settings whose effect has not been learnt, and a trial of the first."""
    was, doubt_left, unknown, tried = base.plant, base.estimator.doubt_left, [], []
    for name in (name for name in was.infeeds if name in plant.infeeds and doubt_left() > UNKNOWN):
        if (now := was.infeeds[name].rate_tph) and (tph := plant.infeeds[name].rate_tph) != now:
            rate = Adjustable(rate_key(name), name, rate_control(now, now, 1.5 * now), now)
            tried.append((rate, tph))
            unknown.append(rate.name(was))
    for name, unit in plant.units.items():
        if (before := was.units.get(name)) and before.kind == unit.kind and unit.sorts:
            controls = {control.key: (control, value) for control, value in before.controls()}
            for key in (k for k in changed_keys(before, unit) if doubt_left(name, k) > UNKNOWN):
                if setting := find_setting(was, setting_key(name, key)):
                    unknown.append(f"the {setting.name} of {was.label(name)}")
                if key in controls and (value := unit.setting(key)) is not None:
                    tried.append((Adjustable(setting_key(name, key), name, *controls[key]), value))
    doubts = {
        name: float(log_odds(at + own["high"]) - log_odds(at + own["low"])) / 2 / Z_90
        for name, figures in result["differences"]["products"].items()
        if (at := (own := figures["purity"])["baseline"])
        and own["high"] is not None
        and own["low"] is not None
    }
    product = max(doubts, key=doubts.__getitem__, default=None)
    if not (unknown and product and doubts[product] > 1e-3):
        return [], None
    said = (
        f"The record cannot tell how the sorting responds to {' and '.join(unknown[:3])}. "
        "The result therefore comes from the plant file's model, and its range is wide."
    )
    moved = ((each, value) for each, value in tried if value != each.value)
    proposed = next(
        filter(None, (trial(was, *each, product, doubts[product]) for each in moved)), None
    )
    advice = f"Audit {was.label(product)} before and after such a change, and calibrate."
    return [f"{said} {proposed['text'] if proposed else advice}"], proposed


def payback(base: BasePeriod, plant: Plant, result: ComparisonResults) -> Payback | None:
    """Simple payback (Wolf 2011, eq. 6.4), with the period scaled to a year by its paid hours."""
    was, margin = base.plant, result["differences"]["margin"]
    hours, extra = paid_h(was, base.start, base.end), capital(plant) - capital(was)
    if extra < 1 or hours <= 0:
        return None

    def repaid(of: Plant) -> float:
        costs = account(of, Usage(paid_h=paid_h(of, base.start, base.end)))["costs"]
        return costs["equipment"] + costs["building"]

    gains = [margin["difference"], margin["high"], margin["low"]]
    more, times = repaid(plant) - repaid(was), paid_h_per_year(was.calendar) / hours
    cash = [((gain or 0.0) + more) * times for gain in gains]
    years, least, most = (extra / gain if gain > 0 else None for gain in cash)
    return {
        "extra_capital": extra,
        "cash_gain_per_year": cash[0],
        "years": years,
        "low": least,
        "high": most,
    }


def of_payback(found: Payback, base: BasePeriod) -> str:
    currency, hours = base.plant.currency, paid_h(base.plant, base.start, base.end)
    said = f"The change costs {number(found['extra_capital'])} {currency} to build, and "
    if found["years"] is None:
        said += "does not pay that back at this period's gain."
    else:
        most = "never" if found["high"] is None else f"{found['high']:.1f}"
        said += f"pays back in {found['years']:.1f} years ({number(found['low'], 1)} to {most})."
    return said + f" That is based on only {hours:.0f} hours; choose a month." * (hours < _WEEK_H)
