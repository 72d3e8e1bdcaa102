"""``twin advise``."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json
from twin.cli.logs import log_to_stderr
from twin.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from twin.core.advice import AdviceResults
    from twin.model.plant import Plant


@app.command()
def advise(
    plant: opt.PlantName,
    recording: opt.Recording,
    start: opt.From = None,
    end: opt.To = None,
    as_json: opt.Json = False,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
) -> None:
    """Advise which settings to change, at the end of a recording.

    It also gives the settings that would have been best for the last finished shift.
    """
    from twin.model.plantfile import load_plant

    log_to_stderr(logging.WARNING, timed=False)
    loaded = load_plant(plant)
    options = ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)
    with err.status("Following the recording"):
        results = _results(loaded, recording, start, end, options)
    if as_json:
        print_json(results)
    else:
        _print(loaded, results)


def _results(
    plant: "Plant", recording: str, start: str | None, end: str | None, options: ReadOptions
) -> "AdviceResults":
    from twin.queries.periods import Periods
    from twin.service.adviser import advice_for_folder, advice_for_recording
    from twin.service.sources import open_recording
    from twin.stores.folder import DataFolder

    if "://" not in recording and Path(recording).is_dir() and not (start or end):
        folder = DataFolder(recording)
        if folder.plant().model_copy(update={"units_of_measure": plant.units_of_measure}) == plant:
            shift = Periods.of_folder(folder, plant).last_finished_shift()
            return advice_for_folder(folder, (shift.start, shift.end) if shift.is_shift else None)
    return advice_for_recording(plant, open_recording(recording, plant, options, start, end))


def _print(plant: "Plant", results: "AdviceResults") -> None:
    from twin.render import advice as words
    from twin.render.formatter import for_terminal, sentence

    fmt = for_terminal(plant)
    lines = [
        f"Advice at {fmt.moment(results['ts'])}. Gains are estimated, with their 80 % range.",
        "",
    ]
    for number, each in enumerate(results["advice"], start=1):
        lines += [f"{number}. {each['text']} {words.gain(fmt, each)}.", f"   {each['reason']}"]
    lines += [words.LEAVE_IT] if results["is_tried"] and not results["advice"] else []
    lines += [results["trial"]["text"]] if results["trial"] else []
    for name, step in sorted(results["steps"].items(), key=lambda item: -item[1]["at_stake_per_h"]):
        if step["grade"] == "off":
            lines += [
                "",
                f"{plant.label(name)} is off grade. {step['if_off_grade']}",
                f"   {step['cause']}",
            ]
        elif step["grade"] == "close":
            lines += ["", f"{plant.label(name)} is too close to call. {step['if_too_close']}"]
    if best := results.get("shift"):
        lines += ["", words.best_for_shift(fmt, best)]
    for line in (*lines, *map(sentence, results["notes"])):
        # The code pages of Windows have no true minus sign.
        out.print(fmt.worded(line).replace("\u2212", "-"))
