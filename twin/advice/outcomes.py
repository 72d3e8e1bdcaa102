"""The outcome of advice that was taken: the line as it is now, against the line without it."""

from collections.abc import Callable, Iterator

from twin.advice.appraisal import Appraiser, Move, gain_of
from twin.advice.controls import Adjustable
from twin.core.advice import GAIN_KEYS, OUTCOME
from twin.core.entries import BY_TWIN, Entry, id_from
from twin.core.readings import FEED
from twin.tracking.decisions import Decision
from twin.tracking.twin_state import TwinState

JUDGED_AFTER_H = 2.0, 8.0
"""Hours of shift. A gain is counted only until the last of these."""


def due_h(decision: Decision) -> float:
    """The hours for which an outcome is now due, or 0."""
    reached = [
        hours for hours in JUDGED_AFTER_H if decision.judged_h < hours <= decision.paid_s / 3600
    ]
    return max(reached, default=0.0) * decision.is_taken


def outcomes(state: TwinState, rest: Callable[[], None]) -> Iterator[Entry]:
    """Entries by the twin. ``followed`` is 0 if the line does not run as was advised."""
    appraiser = None
    for decision in filter(due_h, state.decisions.latest):
        appraiser = appraiser or Appraiser(state, rest)
        hours = due_h(decision)
        value = {"hours": hours, "followed": 0.0}
        if undone := _undone(appraiser, decision):
            gains = -appraiser.gains(undone)
            if undone.worn and min(decision.about.values()) <= decision.ts + 600:  # It cost a stop.
                gains -= appraiser.now.margin * appraiser.plant.cleaning_min / 60 / hours
            gain = gain_of(gains)
            value |= {"followed": 1.0, **{key: round(gain[key], 2) for key in GAIN_KEYS}}
        key = id_from(f"{decision.id}/{hours}")
        yield Entry(key, OUTCOME, FEED, state.ts or 0.0, BY_TWIN, None, value, decision.id)


def _undone(appraiser: Appraiser, decision: Decision) -> Move | None:
    """The move that undoes the advice, if at least half of the change was made."""
    if decision.cleaned:
        [unit], [before] = decision.cleaned, decision.before.values()
        if decision.judged_h or unit not in appraiser.line.wearing:  # It has been cleaned again.
            return None
        now = max(appraiser.line.wear(unit), 1e-3)
        return Move(worn={unit: (1 - (1 - now) * (1 - before)) / now})
    by_key = {each.key: each for each in appraiser.controls}
    back: dict[Adjustable, float] = {}
    for key, advised in decision.about.items():
        each, before = by_key.get(key), decision.before.get(key, advised)
        if not each or before == advised or (each.value - before) / (advised - before) < 0.5:
            return None
        # What the operator did beyond the advice is not its gain.
        back[each] = each.value - (advised - before) * min(
            (each.value - before) / (advised - before), 1
        )
    return Move(back)
