"""``twin calibrate``."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.app import JsonOption, PlantArgument, app, err, out, out_option, print_json
from twin.cli.outputs import check_output, write_output
from twin.cli.recording_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    TimezoneOption,
    UnitOption,
)
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from twin.calibration.fitting import Calibration


class StopLengths(StrEnum):
    EXPONENTIAL = "exponential"
    LOGNORMAL = "lognormal"
    GAMMA = "gamma"
    EMPIRICAL = "empirical"


@app.command()
def calibrate(
    plant: PlantArgument,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="CSV or xlsx: samples, flows, sieves, trials, stops. Or recordings.",
        ),
    ] = None,
    blank: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xlsx", help="Write an empty workbook for this plant instead."),
    ] = None,
    fitted: Annotated[
        Path | None, out_option("the new plant file here, not to PLANT-fitted.toml")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an earlier result. Never an input.")
    ] = False,
    keep_suspects: Annotated[
        bool, typer.Option("--keep-suspects", help="Use samples that contradict the rest.")
    ] = False,
    stop_lengths: Annotated[
        StopLengths | None, typer.Option(help="Their distribution. By default, what fits best.")
    ] = None,
    as_json: JsonOption = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
    sheet: SheetOption = None,
    unit: UnitOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Fit a plant file to samples, trials and stop logs. Writes a new file and a report."""
    if bool(files) == bool(blank):
        raise InputError("name the files with measurements, or ask for --blank FILE.xlsx")
    from twin.calibration import fitting
    from twin.calibration.marking import marked_text
    from twin.calibration.report import report
    from twin.model.plantfile import find, parse_plant, plant_text

    text = plant_text(plant)
    prior, inputs = parse_plant(text, plant), [find(plant), *(files or ())]
    if blank:
        from twin.calibration.blank import blank_workbook

        check_output(blank, [".xlsx"], inputs, force)
        write_output(blank, blank_workbook(prior))
        if as_json:
            print_json({"workbook": str(blank)})
        else:
            out.print(f"Wrote {blank}. Fill it in, then: twin calibrate {plant} {blank}")
        return
    fitted = fitted or Path(plant).with_name(f"{Path(plant).stem}-fitted.toml")
    check_output(fitted, [".toml"], inputs, force)
    check_output(page := fitted.with_suffix(".html"), [".html"], inputs, force)
    with err.status("Reading") as status:
        result = fitting.calibrate(
            prior,
            files or [],
            ReadOptions(date_order, decimal, timezone, sheet, unit),
            distribution=stop_lengths and stop_lengths.value,
            keep_suspects=keep_suspects,
            step=status.update,
        )
        status.update("Writing the report")
        text = marked_text(text, result.findings)
        if parse_plant(text, str(fitted)) != result.plant:
            raise InputError(f"{plant}: cannot be edited; keep the parts of each table together")
        write_output(page, report(result, fitted.name).html().encode())
        write_output(fitted, text.encode())
    if as_json:
        print_json({"plant_file": str(fitted), "report": str(page), **result.results()})
    else:
        _print(result)
        out.print(f"Wrote {fitted} and {page}", soft_wrap=True)


def _print(result: "Calibration") -> None:
    from twin.calibration.report import BEFORE_AND_AFTER, before_and_after

    print_table(["Fit", "Result"], ([f.title, f.outcome] for f in result.findings), words=2)
    if rows := list(before_and_after(result)):
        print_table(BEFORE_AND_AFTER, rows)
    for warning in result.warnings:
        out.print(f"Check: {warning}", soft_wrap=True)
