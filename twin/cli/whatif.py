"""``twin whatif``."""

import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json, progress_bar
from twin.cli.logs import log_to_stderr
from twin.cli.options import option
from twin.cli.outputs import check_output, write_and_tell
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.core.measures import in_metric, quantity_problem
from twin.feeds.files.options import ReadOptions
from twin.render.formatter import Formatter, for_terminal

if TYPE_CHECKING:
    from twin.core.comparison import ComparisonResults
    from twin.whatif.scenario import Scenario

_CHANGE, _TUNE = "The change", "Find the better setting"


@app.command()
def whatif(
    plant: opt.PlantName,
    recording: opt.Recording,
    changes: Annotated[list[str] | None, opt.under(_CHANGE, opt.SET)] = None,
    scenario: Annotated[
        str | None, option("--scenario FILE", "A what-if file, or a bundled one.", _CHANGE)
    ] = None,
    other_plant: Annotated[
        str | None, option("--other-plant PLANT", "Sort the same waste with this plant.", _CHANGE)
    ] = None,
    removals: Annotated[
        list[str] | None,
        option(
            "--without-stop UNIT[@HH:MM]",
            "Remove all stops of a unit, or the stop at that time.",
            _CHANGE,
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        option(
            "--sweep KEY=VALUES",
            "Try a list (16,18,20) or a range (16..24). Up to two keys.",
            _TUNE,
        ),
    ] = None,
    search: Annotated[
        list[str] | None,
        option("--search KEY=LOW..HIGH", "Find the best value. Up to four keys.", _TUNE),
    ] = None,
    objective: Annotated[
        str | None,
        option("--objective WHAT", "What to maximise: margin (the default) or revenue.", _TUNE),
    ] = None,
    start: opt.From = None,
    end: opt.To = None,
    ahead_h: Annotated[
        float | None,
        option("--ahead HOURS", "Simulate this many hours ahead, from the newest state."),
    ] = None,
    runs: Annotated[
        int, option("--runs N", "The number of pairs of runs, with and without the change.")
    ] = 20,
    seed: opt.Seed = 0,
    path: Annotated[Path | None, opt.out("the result to a .html, .csv or .json file too")] = None,
    as_json: opt.Json = False,
    workers: opt.Workers = None,
    dask: opt.Dask = None,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
) -> None:
    """Run a recorded shift again with a change, and show the difference.

    In a data folder, it uses the last finished shift, unless you give --from or --to.
    """
    from twin.model.changes import parse_changes
    from twin.model.plantfile import load_plant

    log_to_stderr(logging.WARNING, timed=False)
    loaded = load_plant(plant)
    if path:
        check_output(path, (".html", ".csv", ".json"), [Path(recording)])

    from twin.whatif.pool import Pool

    with Pool(workers, dask) as pool:
        pool.warm_up("twin.whatif.pairs:load_engine")  # Before the slow imports.
        from twin.whatif.baseline import open_base_period
        from twin.whatif.change import check_settings
        from twin.whatif.scenario import Scenario, load_scenario
        from twin.whatif.study import check_runs, what_if

        asked = load_scenario(scenario) if scenario else Scenario()
        asked = _with_options(asked, removals or [], sweep or [], search or [], objective)
        settings = asked.settings | parse_changes(changes)
        asked = asked.model_copy(update={"settings": settings, "plant": other_plant or asked.plant})
        check_settings(asked, loaded)  # Before the recording is read, which takes a while.
        check_runs(runs)
        options = ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)
        with err.status("Following the recording"):
            base = open_base_period(loaded, recording, start, end, ahead_h, options)
        with progress_bar("Running") as progress:
            result = what_if(base, asked, runs, seed, pool, progress)
    if as_json:
        print_json(result)
    else:
        # A past period has the plant file of its time, but is shown in today's units.
        shown = base.plant.model_copy(update={"units_of_measure": loaded.units_of_measure})
        _print(for_terminal(shown), asked, result)
    if path:
        from twin.whatif.report import exported

        write_and_tell(path, exported(Formatter(base.plant), asked, result, path.suffix.lower()))


def _with_options(
    scenario: "Scenario", removals: list[str], sweep: list[str], search: list[str], goal: str | None
) -> "Scenario":
    from twin.whatif.tuning import spaced

    tables = scenario.tables()
    tables["objective"] = goal or scenario.objective
    for text in removals:
        name, is_timed, at = text.partition("@")
        removal = {"unit": name or None, "at": at if is_timed else None}
        tables.setdefault("remove_stops", []).append(removal)
    for text in sweep:
        key, values, unit, is_range = _numbers("--sweep", text)
        tried = spaced(key, values[0], values[1]) if is_range else values
        tables.setdefault("sweep", {})[key] = [f"{v} {unit}" if unit else v for v in tried]
    for text in search:
        key, values, unit, _ = _numbers("--search", text)
        tables.setdefault("search", {})[key] = [f"{v} {unit}" if unit else v for v in values]
    return scenario.changed(**tables)


def _numbers(option: str, text: str) -> tuple[str, list[float], str, bool]:
    """The key, its values, the unit that may follow the last, and whether they are a range."""
    key, _, given = (part.strip() for part in text.partition("="))
    given, unit = [*re.split(r"(?<=[\d\]]) *(?=/?[a-df-zA-DF-Z])", given, maxsplit=1), ""][:2]
    is_range = ".." in given
    try:
        values = [float(part) for part in given.strip("[]").split(".." if is_range else ",")]
    except ValueError:
        values = []
    is_rising = len(values) == 2 and -1e12 <= values[0] < values[1] <= 1e12
    if not key or len(values) < 2 or (is_range and not is_rising):
        hint = "; a unit comes once, after the last value" * bool(unit)
        raise InputError(
            f"{option} {text}: write KEY=LOW..HIGH, such as feed.rate_tph=16..24{hint}"
        )
    if unit and isinstance(last := in_metric(f"{values[-1]:g} {unit}", key), str):
        raise InputError(f"{option} {text}: {quantity_problem(key, last) or 'it takes no unit'}")
    return key, values, unit, is_range


def _print(fmt: Formatter, asked: "Scenario", result: "ComparisonResults") -> None:
    from twin.whatif import summary

    out.print(f"{result['title'] or 'What-if'}\n{summary.about(fmt, result)}")
    chosen = asked.at(result["tuning"]["best"]) if "tuning" in result else asked
    for change in list(summary.typed_changes(fmt, chosen)) or ["nothing is changed"]:
        out.print(f"  - {change}")
    tables = [summary.tuning_table(fmt, result, as_typed=True)] if "tuning" in result else []
    tables.append(summary.line_table(fmt, result, is_brief=True))
    if result["baseline"]["products"] != result["variant"]["products"]:
        tables.append(summary.product_table(fmt, result, "purity", is_brief=True))
        tables.append(summary.product_table(fmt, result, "recovery", is_brief=True))
    for table in tables:
        if table.rows:
            print_table(table)
    answer = summary.answer(fmt.plant, result, fmt=fmt)
    notes = map(fmt.worded, (*result["warnings"], *result["notes"]))
    for line in (summary.match_sentence(result), *notes, "", answer):
        out.print(line.replace("\u2212", "-"))  # The code pages of Windows have no true minus sign.
