"""A what-if's result in sentences and tables, the same for a terminal, a page and a report."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, get_args

from twin.core.comparison import ComparisonResults, Difference, LineFigure, Match, ProductFigure
from twin.core.measures import in_metric, unit_of
from twin.model.plant import Plant
from twin.queries.settings import PERCENT, find_setting
from twin.render.formatter import DASH, Formatter, number, percent
from twin.render.table import Column, Table, numbers
from twin.whatif.comparison import UNCLEAR, in_grade
from twin.whatif.scenario import Scenario
from twin.whatif.wording import named_setting, setting_words

LINE_FIGURES: tuple[LineFigure, ...] = get_args(LineFigure)
PRODUCT_FIGURES: tuple[ProductFigure, ...] = get_args(ProductFigure)
METHOD = (
    "All figures are simulated. Nine pairs of runs in ten lie within the range. Pairs differ in "
    "what the twin is unsure of: the mix, the machines' condition, how they respond to the change, "
    "the feed scale, and stops that the record cannot rule out."
)


class FigureFormat(NamedTuple):
    """How one figure is shown."""

    label: str
    unit: str = ""
    factor: float = 1.0
    digits: int = 1

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, (self.label, self.unit)))

    def shown(self, value: float | None) -> str:
        return number(None if value is None else value * self.factor, self.digits)

    def signed(self, value: float | None) -> str:
        is_gain = value is not None and round(value * self.factor, self.digits) > 0
        return "+" * is_gain + self.shown(value)

    def between(self, figure: Difference) -> str:
        """Its range. If few pairs leave the mean less sure than that, the mean's range."""
        ends = figure["low"], figure["high"]
        low, high = (figure["mean_low"], figure["mean_high"]) if _needs_runs(figure) else ends
        return DASH if low is None else f"{self.signed(low)} to {self.signed(high)}"


def _needs_runs(figure: Difference) -> bool:
    """All pairs lie on one side of zero, but they are too few for that to count."""
    mean_low, mean_high = figure["mean_low"] or 0.0, figure["mean_high"] or 0.0
    return (figure["low"] or 0.0) * (figure["high"] or 0.0) > 0 > mean_low * mean_high


def formats(fmt: Formatter) -> dict[LineFigure | ProductFigure, FigureFormat]:
    money, mass = (fmt.plant.currency, 1, 0), (fmt.ton, 1000 / fmt.ton_kg, 2)
    return {
        "margin": FigureFormat("Margin", *money),
        "revenue": FigureFormat("Revenue", *money),
        "cost": FigureFormat("Cost", *money),
        "feed_t": FigureFormat("Fed", *mass),
        "feed_tph": FigureFormat("Feed rate", f"{fmt.ton}/h", *mass[1:]),
        "residue_t": FigureFormat("Residue", *mass),
        "downtime_min": FigureFormat("Downtime", "min"),
        "clogs": FigureFormat("Clogs"),
        "bales": FigureFormat("Bales"),
        "bales_in_grade": FigureFormat("Bales in grade"),
        "mass_t": FigureFormat("Mass", *mass),
        "purity": FigureFormat("Purity", "%", 100, 2),
        "recovery": FigureFormat("Recovery", "%", 100, 2),
    }


def _other_unit(fmt: Formatter, key: str) -> tuple[str | None, float]:
    """The unit that a setting is shown in, if that is not the key's own, and its size."""
    unit, size = fmt.scale(unit_of(key))
    return None if size == 1 else unit, size


def _typed(fmt: Formatter, key: str, value: float) -> str:
    """A setting's value, as ``--set`` takes it."""
    return fmt.amount(value, unit_of(key)) if _other_unit(fmt, key)[0] else f"{value:g}"


def typed_changes(fmt: Formatter, scenario: Scenario) -> Iterator[str]:
    """Each change by its key, with quantities in the units of ``fmt``."""

    def shown(settings: Mapping[str, object]) -> dict[str, object]:
        return {
            key: _typed(fmt, key, value)
            if isinstance(value, int | float) and _other_unit(fmt, key)[0]
            else settings[key]
            for key, value in in_metric(settings).items()
        }

    actions = tuple(
        each.model_copy(update={"settings": shown(each.settings)}) if each.kind == "set" else each
        for each in scenario.actions
    )
    update = {"settings": shown(scenario.settings), "actions": actions}
    rates = [each.rate_tph for each in actions if each.kind == "feed" and each.rate_tph is not None]
    for line in scenario.model_copy(update=update).describe(fmt.plant, fmt):
        for tph in rates:
            line = line.replace(f"feed {tph:g} t/h", f"feed {fmt.amount(tph, 't/h')}")
        yield line


def answer(
    plant: Plant, result: ComparisonResults, with_keys: bool = True, fmt: Formatter | None = None
) -> str:
    """The result, or the advice, in one sentence. Without ``with_keys``, settings have labels."""
    objective, found = result["objective"], result["differences"]
    fmt = fmt or Formatter(plant)
    gain, money = found[objective], formats(fmt)[objective]
    spread, is_same = f"{money.between(gain)} in nine runs of ten", gain["low"] == gain["high"] == 0
    if _needs_runs(gain):
        spread = f"{money.between(gain)}; {result['runs']} pairs of runs are too few to tell"
    size = money.shown(abs(gain["difference"] or 0.0))
    amount = f"{size} {money.unit} {gain['verdict']} ({spread})"
    if not (tuning := result.get("tuning")):
        if is_same:
            return f"The {objective} is the same."
        if gain["verdict"] == UNCLEAR:
            return f"There is no clear difference in {objective} ({spread})."
        return f"The {objective} {'would have been' if result['match'] else 'would be'} {amount}."

    def set_to(key: str, value: float) -> str:
        if with_keys:
            return f"{key} to {_typed(fmt, key, value)}"
        setting = named_setting(fmt, key)
        return f"the {setting.phrase} to {setting.amount(value)}"

    best = " and ".join(set_to(*each) for each in tuning["best"].items())
    graded = f"{percent(in_grade(found, 'variant'), 0)} of bales in grade"
    now = "; ".join(
        setting_words(fmt, key, setting.value)
        if (setting := find_setting(plant, key))
        else named_setting(fmt, key).title
        for key in tuning["best"]
    )
    keep = f"Keep the settings as they are ({now})"
    if not tuning["keeps_grade"]:
        return f"Change nothing yet: the best that was found, setting {best}, has only {graded}."
    if is_same:
        return f"{keep}: nothing that was tried gives a higher {objective} with bales in grade."
    if gain["verdict"] not in ("higher", "higher on average"):
        brings = "brings no clear gain in" if gain["verdict"] == UNCLEAR else "lowers the"
        return f"{keep}: the best that was found, setting {best}, {brings} {objective} ({spread})."
    graded = f", with {graded}" if found["bales"]["variant"] else ""
    return f"Set {best}: on fresh runs the {objective} is {amount}{graded}."


def at_the_edge(plant: Plant, scenario: Scenario, chosen: Mapping[str, float]) -> Iterator[str]:
    for key, values in (scenario.sweep or scenario.search).items():
        if chosen[key] in (min(values), max(values)) and chosen[key] != 0:
            name = named_setting(Formatter(plant), key).phrase
            yield f"The best {name} is at the edge of the range tried; try a wider range."


def about(fmt: Formatter, result: ComparisonResults) -> str:
    what = "Replay of" if result["match"] else "Looking ahead over"
    return f"{what} {fmt.period(result['start'], result['end'])}, {result['runs']} pairs of runs"


def match_sentence(result: ComparisonResults) -> str:
    if not (match := result["match"]):
        return "The baseline starts from the live state. There is no record yet to match it with."
    margin = match["margin"]
    recorded = (
        f"The baseline is within {percent(match['worst'])} of the recorded feed and of each main "
        f"product's recorded mass. The recorded margin is {number(margin['recorded'])} "
        f"{result['currency']}"
    )
    if round(margin["least"]) == round(margin["most"]):
        return f"{recorded}."
    return (
        f"{recorded}. The baseline's margin is the mean of runs from {number(margin['least'])} to "
        f"{number(margin['most'])}. The runs differ because the purities are estimated, so a "
        "bale's grade is uncertain."
    )


def _compared(
    heading: str, rows: list[tuple[str, FigureFormat, Difference]], is_brief: bool
) -> Table:
    """A brief one is for 80 columns, and lacks the variant."""
    cells = []
    for name, how, figure in rows:
        variant = [] if is_brief else [how.shown(figure["variant"])]
        change = how.signed(figure["difference"]), how.between(figure), figure["verdict"]
        cells.append([name, how.shown(figure["baseline"]), *variant, *change])
    middle = ["Change"] if is_brief else ["Variant", "Difference"]
    columns = Column(heading), *numbers("Baseline", *middle, "Range"), Column("Verdict")
    return Table(columns, cells)


def line_table(fmt: Formatter, result: ComparisonResults, is_brief: bool = False) -> Table:
    how, found = formats(fmt), result["differences"]
    rows = [(how[key].heading, how[key], found[key]) for key in LINE_FIGURES]
    return _compared("The line", rows, is_brief)


def product_table(
    fmt: Formatter, result: ComparisonResults, key: ProductFigure, is_brief: bool = False
) -> Table:
    """One figure, for each product that has it."""
    how = formats(fmt)[key]
    rows = [
        (fmt.plant.label(name), how, figures[key])
        for name, figures in result["differences"]["products"].items()
        if figures[key]["baseline"] or figures[key]["variant"]
    ]
    return _compared(how.heading, rows, is_brief)


def match_table(fmt: Formatter, match: Match) -> Table:
    error = FigureFormat("Error", "%", 100)
    parts = [("Feed", match["feed"], (None, None))] + [
        (fmt.plant.label(name), own, (own["recorded_purity"], own["baseline_purity"]))
        for name, own in match["products"].items()
    ]
    rows = []
    for name, own, purities in parts:
        kg = 1000 * own["recorded_t"], 1000 * own["baseline_t"]
        rows.append((name, *kg, error.signed(own["error"]), *purities))
    masses = Column("Recorded", "mass"), Column("Baseline", "mass")
    shares = Column("Recorded purity", "share"), Column("Baseline purity", "share")
    return Table(["Match", *masses, *numbers(error.heading), *shares], rows)


def tuning_table(fmt: Formatter, result: ComparisonResults, as_typed: bool = False) -> Table:
    """Each point that was tried, in order of its settings. ``as_typed``, shares go from 0 to 1."""
    tuning, objective = result["tuning"], result["objective"]
    money, mass = formats(fmt)[objective], formats(fmt)["feed_t"]
    rows, named = [], {key: named_setting(fmt, key) for key in tuning["best"]}
    if as_typed:
        named |= {k: s._replace(unit="", size=1) for k, s in named.items() if s.unit == PERCENT}
    for point in sorted(tuning["points"], key=lambda point: list(point["settings"].values())):
        found = point["differences"]
        values = (f"{named[key].shown(value):g}" for key, value in point["settings"].items())
        gain = money.signed(found[objective]["difference"]), money.between(found[objective])
        made = mass.shown(found["feed_t"]["variant"]), percent(in_grade(found, "variant"), 0)
        notes = {
            "best": point["settings"] == tuning["best"],
            "off grade": not point["keeps_grade"],
            "new load": point["is_outside_loads"],
        }
        rows.append([*values, *gain, *made, ", ".join(note for note in notes if notes[note])])
    settings = (setting.column for setting in named.values())
    figures = numbers(*settings, f"Gain, {money.unit}", "Range", mass.heading, "In grade")
    return Table([*figures, "Note"], rows)
