"""A what-if's result in words and tables, the same for a terminal, a page and a report."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from twin.model.plant import Plant
from twin.model.tomlfile import split_key
from twin.render.formatter import DASH, Formatter, number, percent
from twin.whatif.comparison import UNCLEAR, Json, in_grade
from twin.whatif.scenario import Scenario

LABELS = {
    "margin": "Margin",
    "revenue": "Revenue",
    "cost": "Cost",
    "feed_t": "Fed",
    "feed_tph": "Feed rate",
    "residue_t": "Residue",
    "downtime_min": "Downtime",
    "clogs": "Clogs",
    "bales": "Bales",
    "bales_in_grade": "Bales in grade",
    "mass_t": "Mass",
    "purity": "Purity",
    "recovery": "Recovery",
}
METHOD = (
    "All figures are simulated. Nine pairs of runs in ten lie within the range: pairs differ in "
    "what the estimator is unsure of, and in stops that the record cannot rule out. Errors in how "
    "the plant file's machines respond to a change are not in it."
)


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class FigureFormat(NamedTuple):
    """How one figure is shown."""

    unit: str
    factor: float
    digits: int

    def shown(self, value: float | None) -> str:
        return number(None if value is None else value * self.factor, self.digits)

    def signed(self, value: float | None) -> str:
        text = self.shown(value)
        return f"+{text}" if value and value > 0 and text != self.shown(0) else text

    def between(self, figure: Json) -> str:
        if figure["low"] is None:
            return DASH
        return f"{self.signed(figure['low'])} to {self.signed(figure['high'])}"


def scale(words: Formatter, key: str) -> FigureFormat:
    tons = 1000 / words.ton_kg
    if key in ("margin", "revenue", "cost"):
        return FigureFormat(words.plant.currency, 1, 0)
    if key in ("purity", "recovery"):
        return FigureFormat("%", 100, 2)
    if key.endswith(("_t", "_tph")):
        return FigureFormat(words.ton + "/h" * key.endswith("_tph"), tons, 2)
    return FigureFormat("min" if key == "downtime_min" else "", 1, 1)


def heading(words: Formatter, key: str) -> str:
    return ", ".join(filter(None, [LABELS[key], scale(words, key).unit]))


def setting_label(plant: Plant, key: str) -> str:
    """A key of the plant file, with its unit called by name."""
    path = split_key(key)
    if path == ("feed", "rate_tph"):
        return "Feed rate, t/h"
    if len(path) > 2 and path[0] in ("units", "products", "balers"):
        return f"{plant.label(path[1])}: {'.'.join(path[2:])}"
    return key


def answer(plant: Plant, result: Json) -> str:
    """The result, or the advice, in one sentence."""
    objective = result["objective"]
    gain, money = result["differences"][objective], scale(Formatter(plant), objective)
    spread = f"{money.between(gain)} in nine runs of ten"
    amount = f"{money.shown(abs(gain['difference']))} {money.unit} {gain['verdict']} ({spread})"
    if "tuning" not in result:
        if gain["low"] == gain["high"] == 0:
            return f"The {objective} is the same."
        if gain["verdict"] == UNCLEAR:
            return f"There is no clear difference in {objective} ({spread})."
        return f"The {objective} {'would have been' if result['match'] else 'would be'} {amount}."
    best = " and ".join(f"{key} to {value:g}" for key, value in result["tuning"]["best"].items())
    graded = f"{percent(in_grade(result['differences'], 'variant'), 0)} of bales in grade"
    if not result["tuning"]["keeps_grade"]:
        return f"Change nothing yet: the best that was found, setting {best}, has only {graded}."
    if gain["low"] == gain["high"] == 0:
        return (
            f"Keep the settings as they are: nothing that was tried gives a higher {objective} "
            "with bales in grade."
        )
    if not gain["verdict"].startswith("higher"):
        brings = "brings no clear gain in" if gain["verdict"] == UNCLEAR else "lowers the"
        return (
            f"Keep the settings as they are: the best that was found, setting {best}, "
            f"{brings} {objective} ({spread})."
        )
    graded = f", with {graded}" if result["differences"]["bales"]["variant"] else ""
    return f"Set {best}: on fresh runs the {objective} is {amount}{graded}."


def at_the_edge(scenario: Scenario, chosen: Mapping[str, float]) -> Iterator[str]:
    for key, values in (scenario.sweep or scenario.search).items():
        if chosen[key] in (min(values), max(values)) and chosen[key] != 0:
            yield f"The best {key} is at the edge of what was tried; a better one may lie beyond."


def about(words: Formatter, result: Json) -> str:
    what = "Replay of" if result["match"] else "Looking ahead over"
    return f"{what} {words.period(result['start'], result['end'])}, {result['runs']} pairs of runs"


def match_sentence(result: Json) -> str:
    if not (match := result["match"]):
        return "The baseline starts from the live state. There is no record yet to match it with."
    masses = (
        f"The baseline is within {percent(match['worst'])} of the recorded feed and of each main "
        "product's recorded mass."
    )
    money = {key: number(amount, 0) for key, amount in match["margin"].items()}
    recorded = f"{masses} The recorded margin is {money['recorded']} {result['currency']}"
    if money["least"] == money["most"]:
        return f"{recorded}."
    return (
        f"{recorded}; the baseline's is the mean of runs from {money['least']} to {money['most']}, "
        "which each draw the errors of the estimated purities, and so grade the bales differently."
    )


def _compared(words: Formatter, key: str, figure: Json) -> list[str]:
    how = scale(words, key)
    sides = [how.shown(figure[side]) for side in ("baseline", "variant")]
    return [
        *sides,
        how.signed(figure["difference"]),
        how.between(figure),
        figure["verdict"] or DASH,
    ]


_COMPARED = ["Baseline", "Variant", "Difference", "Range", "Verdict"]


def line_table(words: Formatter, result: Json) -> Table:
    figures = {key: f for key, f in result["differences"].items() if key != "products"}
    rows = [[heading(words, key), *_compared(words, key, f)] for key, f in figures.items()]
    return Table(["The line", *_COMPARED], rows)


def product_table(words: Formatter, result: Json, key: str) -> Table:
    """One figure, for each product that has it."""
    rows = [
        [words.plant.label(name), *_compared(words, key, figures[key])]
        for name, figures in result["differences"]["products"].items()
        if figures[key]["baseline"] or figures[key]["variant"]
    ]
    return Table([heading(words, key), *_COMPARED], rows)


def brief(table: Table) -> Table:
    """A comparison for 80 columns: without the variant."""
    rows = [[name, baseline, *rest] for name, baseline, _, *rest in table.rows]
    return Table([table.header[0], "Baseline", "Change", "Range", "Verdict"], rows)


def match_table(words: Formatter, result: Json) -> Table:
    mass, share = scale(words, "mass_t"), FigureFormat("%", 100, 1)
    compared = [("Feed", result["match"]["feed"])]
    compared += [(words.plant.label(n), row) for n, row in result["match"]["products"].items()]
    rows = [
        [
            label,
            *(mass.shown(row[side]) for side in ("recorded_t", "baseline_t")),
            share.signed(row["error"]),
            *(share.shown(row.get(side)) for side in ("recorded_purity", "baseline_purity")),
        ]
        for label, row in compared
    ]
    masses = [f"Recorded, {mass.unit}", f"Baseline, {mass.unit}", "Error, %"]
    return Table(["Match", *masses, "Recorded purity, %", "Baseline purity, %"], rows)


def tuning_table(words: Formatter, result: Json) -> Table:
    """Each point that was tried, in order of its settings."""
    tuning, objective = result["tuning"], result["objective"]
    money, mass = scale(words, objective), scale(words, "feed_t")
    rows = [
        [
            *(f"{value:g}" for value in point["settings"].values()),
            money.signed((found := point["differences"])[objective]["difference"]),
            money.between(found[objective]),
            mass.shown(found["feed_t"]["variant"]),
            percent(in_grade(found, "variant"), 0),
            _note(point, tuning["best"]),
        ]
        for point in sorted(tuning["points"], key=lambda point: list(point["settings"].values()))
    ]
    header = [setting_label(words.plant, key) for key in tuning["best"]]
    gain = f"Gain, {money.unit}"
    return Table([*header, gain, "Range", heading(words, "feed_t"), "In grade", "Note"], rows)


def _note(point: Json, best: Mapping[str, float]) -> str:
    notes = {
        "best": point["settings"] == best,
        "off grade": not point["keeps_grade"],
        "new load": point["is_outside_loads"],
    }
    return ", ".join(note for note, holds in notes.items() if holds)


def records(result: Json) -> Iterator[dict[str, Any]]:
    """All differences as rows for a spreadsheet: in tonnes, and with shares from 0 to 1."""
    tried = [(p["settings"], "tried", p) for p in result.get("tuning", {}).get("points", ())]
    best = result.get("tuning", {}).get("best", {})
    for settings, stage, found in [(best, "confirmed", result), *tried]:
        place = settings | {"stage": stage} if settings else {}
        line = dict(found["differences"])
        for product, figures in {"": line, **line.pop("products")}.items():
            for key, figure in figures.items():
                yield place | {"product": product, "figure": key} | figure
