"""Try each control, and keep the changes with a clear gain. Equal states give equal advice."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import permutations

import numpy as np

from twin.advice.appraisal import BEST, Appraiser, Move, gain_of
from twin.advice.controls import Adjustable, is_possible
from twin.advice.reasons import reason
from twin.advice.steps import Steps, Tried
from twin.advice.tasks import Suggestion, balings, cleanings
from twin.advice.trials import UNKNOWN, trial
from twin.core.advice import Advice, AdviceResults, BestForShift, Trial
from twin.model.spec import Array
from twin.model.units.base import PICKERS
from twin.tracking.status import live_state
from twin.tracking.twin_state import TwinState

# All assumed.
_LEAST_GAIN = 0.005  # Of the sum of |price x rate| over all products.
_CLEAR = 0.15  # New advice needs low > min(this x its gain, 2 x the least gain).
_STANDING_LEAD = 1.3  # New advice must gain this many times as much to replace standing advice.
_TRIAL_LEAD = 1.3  # An uncertain move with this many times the gain gets a trial first.
_TAKEN_S, _DISMISSED_S = 2700.0, 8 * 3600.0  # Shift time without new advice on that control.
_LEAST_MINUTES = 15  # Of production.
_CONTROLS_DRAWN, _VALUES_DRAWN, _MOVES_DRAWN, _MOST_ADVICE = 6, 2, 2, 6


def _no_pause() -> None:
    pass


def advise(
    state: TwinState,
    standing: Sequence[Advice] = (),
    suppressed: Collection[str] = (),
    rest: Callable[[], None] = _no_pause,
) -> AdviceResults:
    """``standing`` advice stays while its gain is clear. ``suppressed`` keys get no advice.

    ``rest`` is called often, and may sleep or raise.
    """
    plant, ts = state.plant, state.ts or 0.0
    results: AdviceResults = {
        "ts": ts,
        "currency": plant.currency,
        "is_tried": len(state.ledger.ts) >= _LEAST_MINUTES and bool(state.set_rates_tph().any()),
        "advice": [],
        "steps": {},
        "trial": None,
        "notes": [],
    }
    if not results["is_tried"]:
        results["notes"].append(f"Advice needs {_LEAST_MINUTES} minutes of production first.")
        return results
    now, appraiser = live_state(state, ts), Appraiser(state, rest)
    answered = {
        key
        for each in state.decisions.latest
        if each.paid_s < (_TAKEN_S if each.is_taken else _DISMISSED_S)
        for key in each.about
    }
    tried = _tried(appraiser)
    suggestions = [*_settings(appraiser, tried, standing), *cleanings(state, appraiser, ts)]
    suggestions += balings(state, appraiser, ts)
    suggestions = [each for each in suggestions if not each.about.keys() & {*answered, *suppressed}]
    chosen = _chosen(appraiser, suggestions, standing)
    results["advice"] = [_advice(each) for each in chosen]
    steps = Steps(state, now, appraiser, tried)
    graded = (name for name, spec in plant.products.items() if spec.grades and spec.targets)
    results["steps"] = {name: steps.of(name, chosen) for name in graded}
    results["trial"] = None if chosen else _trial(state, appraiser, suggestions)
    held = [each for each in suggestions if each.at_risk and gain_of(each.gains)["low"] > 0]
    if held and not chosen:
        label = plant.label(max(held[0].at_risk, key=held[0].at_risk.__getitem__))
        results["notes"].append(
            f"Audit {label}. Advice that could lower its purity needs an audit first."
        )
    if now["basis"] == "model":
        results["notes"].append(
            "Only the feed scale sends data, so the advice is based on the plant file."
        )
    return results


def _advice(suggestion: Suggestion) -> Advice:
    return {
        "text": suggestion.text,
        "settings": {each.key: value for each, value in suggestion.option.settings.items()},
        **gain_of(suggestion.gains),
        "reason": suggestion.reason,
        "source": suggestion.source,
        "about": suggestion.about,
    }


def _tried(appraiser: Appraiser) -> Tried:
    return {
        (each, value): appraiser.of(Move({each: value}), BEST)
        for each in appraiser.controls
        for value in each.moves()
        if is_possible(appraiser.plant, each, value)
    }


def _least_gain(appraiser: Appraiser) -> float:
    return _LEAST_GAIN * float(np.abs(appraiser.now.made_tph[0] * appraiser.now.prices[0]).sum())


def _settings(
    appraiser: Appraiser, tried: Tried, standing: Sequence[Advice]
) -> Iterator[Suggestion]:
    """To save time, only the best moves at the best estimate are tried with all draws."""
    plant, least = appraiser.plant, _least_gain(appraiser)
    gains = {move: float(then.margin[0] - appraiser.now.margin[0]) for move, then in tried.items()}
    values: dict[Adjustable, list[float]] = {}
    for each, value in sorted(gains, key=gains.__getitem__, reverse=True):
        if gains[each, value] > least:
            values.setdefault(each, []).append(value)
    options = [
        {each: value}
        for each, own in list(values.items())[:_CONTROLS_DRAWN]
        for value in {*own[:_VALUES_DRAWN], min(own, key=lambda value: abs(value - each.value))}
    ]
    cabins = [each for each in appraiser.controls if each.control.key == PICKERS]
    moves = [
        {a: a.rounded(a.value - 1), b: b.rounded(b.value + 1)} for a, b in permutations(cabins, 2)
    ]
    moves = [move for move in moves if all(item in gains for item in move.items())]
    moves.sort(key=lambda move: -sum(map(gains.__getitem__, move.items())))
    options += [m for m in moves[:_MOVES_DRAWN] if sum(map(gains.__getitem__, m.items())) > least]
    by_key = {each.key: each for each in appraiser.controls}
    for advice in standing:
        own = {by_key[key]: value for key, value in advice["settings"].items() if key in by_key}
        if own and own not in options and all(each.is_allowed(v) for each, v in own.items()):
            options.append(own)
    for settings in options:
        (first, value), *second = settings.items()
        text = first.order(plant, value)
        if second:
            cabin, to = (plant.label(each.source) for each in settings)
            text = f"Move a picker from {cabin} to {to}"
        then = appraiser.of(option := Move(settings))
        about = {each.key: own for each, own in settings.items()}
        gain = then.margin - appraiser.now.margin
        why, at_risk = reason(appraiser, then), appraiser.at_risk(then)
        yield Suggestion(first.source, about, f"{text}.", why, gain, option, at_risk)


def _chosen(
    appraiser: Appraiser, suggestions: Sequence[Suggestion], standing: Sequence[Advice]
) -> list[Suggestion]:
    """Each has a clear gain alone, and also after those before it. So all can be taken."""
    least, texts = _least_gain(appraiser), {advice["text"] for advice in standing}

    def is_standing(suggestion: Suggestion) -> bool:
        return suggestion.text in texts or any(
            suggestion.about == each["about"] for each in standing
        )

    def is_clear(suggestion: Suggestion, gains: Array) -> bool:
        gain = gain_of(gains)
        # The mean may lie below the range, if a few draws have a very large loss.
        gain["gain_per_h"] = float(gains[1:].mean()) - sum(suggestion.at_risk.values())
        if is_standing(suggestion):
            return gain["low"] > 0 and gain["gain_per_h"] > least / 2
        is_far_from_0 = gain["low"] > min(_CLEAR * gain["gain_per_h"], 2 * least)
        return is_far_from_0 and gain["gain_per_h"] > least

    def weighted_gain(suggestion: Suggestion) -> float:
        return gain_of(suggestion.gains)["gain_per_h"] * (
            _STANDING_LEAD if is_standing(suggestion) else 1
        )

    def is_needless(each: Suggestion) -> bool:
        """Whether this move would be a loss after a much better, but uncertain, move."""
        if not (
            each.option.settings
            and rival
            and weighted_gain(rival) > _TRIAL_LEAD * weighted_gain(each)
        ):
            return False
        if is_clear(rival, rival.gains) or rival.about.keys() & each.about.keys():
            return False
        return bool((appraiser.gains(rival.option.joined(each.option)) - rival.gains).mean() < 0)

    rival = max(
        (each for each in suggestions if each.option.settings), key=weighted_gain, default=None
    )
    chosen: list[Suggestion] = []
    together, so_far = Move(), 0 * appraiser.now.margin
    for each in sorted(
        (p for p in suggestions if is_clear(p, p.gains)), key=weighted_gain, reverse=True
    ):
        if len(chosen) == _MOST_ADVICE or any(each.about.keys() & other.about for other in chosen):
            continue
        if is_needless(each):
            continue
        if each.option.settings:
            joint = (
                appraiser.gains(together.joined(each.option)) if together.settings else each.gains
            )
            if not is_clear(each, joint - so_far):
                continue
            together, so_far = together.joined(each.option), joint
        chosen.append(each)
    return chosen


def _trial(
    state: TwinState, appraiser: Appraiser, suggestions: Sequence[Suggestion]
) -> Trial | None:
    """A trial of the best move whose effect the recorded data cannot show."""
    plant = appraiser.plant
    single = (each for each in suggestions if len(each.option.settings) == 1)
    for suggestion in sorted(single, key=lambda each: -gain_of(each.gains)["gain_per_h"]):
        [(each, value)] = suggestion.option.settings.items()
        unit = None if each.is_rate else each.source
        promises = gain_of(suggestion.gains)["gain_per_h"] > 2 * _least_gain(appraiser)
        if promises and state.estimator.doubt_left(unit, each.control.key) > UNKNOWN:
            then, now = appraiser.of(suggestion.option), appraiser.now
            number = int((then.made_tph * (then.prices - now.prices)).std(axis=0).argmax())
            moved = appraiser.purity_change(then)
            product = list(plant.products)[number]
            if found := trial(plant, each, value, product, float(moved[1:, number].std())):
                return found
    return None


def best_for_shift(state: TwinState, start: float, end: float) -> BestForShift | None:
    """The fixed settings that would clearly have earned more. ``state`` is of the shift's end."""
    fed_kg = state.ledger.mass_kg[state.ledger.ts >= start].sum(axis=(1, 2))
    if len(fed_kg) < _LEAST_MINUTES:
        return None
    now_tph = state.set_rates_tph() + 1e-9
    mean_tph = 0.06 * fed_kg[fed_kg > 0.5 * np.median(fed_kg)].mean()
    appraiser = Appraiser(state, _no_pause, now_tph * mean_tph / now_tph.sum())
    chosen = _chosen(appraiser, [*_settings(appraiser, _tried(appraiser), ())], ())
    together = Move()
    for each in chosen:
        together = together.joined(each.option)
    gain, plant = gain_of(appraiser.gains(together)), state.plant
    hours = plant.calendar.paid_s(plant.zone, max(start, float(state.ledger.ts[0])), end) / 3600
    return {
        **gain,
        "start": start,
        "end": end,
        "gain": gain["gain_per_h"] * hours,
        "settings": {each.key: value for each, value in together.settings.items()},
        "text": " ".join(each.text for each in chosen) or "No other settings were clearly better.",
    }
