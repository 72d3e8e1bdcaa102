"""``twin calibrate``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json
from twin.cli.options import argument, option
from twin.cli.outputs import check_output, write_output
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions


class StopLengths(StrEnum):
    EXPONENTIAL = "exponential"
    LOGNORMAL = "lognormal"
    GAMMA = "gamma"
    EMPIRICAL = "empirical"


@app.command()
def calibrate(
    plant: opt.PlantName,
    files: Annotated[
        list[Path] | None,
        argument(
            "FILE",
            "Samples, flows, sieve analyses, trials or stops, as CSV or xlsx. "
            "Also recordings, or a data folder.",
        ),
    ] = None,
    blank: Annotated[
        Path | None,
        option("--blank FILE.xlsx", "Only write an empty workbook for this plant's measurements."),
    ] = None,
    fitted: Annotated[
        Path | None, opt.out("the new plant file here. Default: PLANT-fitted.toml")
    ] = None,
    force: opt.Force = False,
    keep_suspects: Annotated[
        bool, option("--keep-suspects", "Also use samples that contradict the others.")
    ] = False,
    stop_lengths: Annotated[
        StopLengths | None,
        option(
            "--stop-lengths NAME",
            f"The distribution of the stops' lengths: {', '.join(StopLengths)}. "
            "Default: the best fit.",
        ),
    ] = None,
    as_json: opt.Json = False,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
) -> None:
    """Fit a plant file to samples, trials, stop logs or a data folder. Write a new file."""
    if bool(files) == bool(blank):
        raise InputError("name the files with measurements, or ask for --blank FILE.xlsx")
    from twin.calibration import fitting
    from twin.calibration.marking import marked_text
    from twin.calibration.report import before_and_after, outcomes, report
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
            ReadOptions(date_order, decimal, timezone, sheet, unit, encoding),
            distribution=stop_lengths and stop_lengths.value,
            keep_suspects=keep_suspects,
            step=status.update,
        )
        status.update("Writing the report")
        text = marked_text(text, result.findings)
        if parse_plant(text, str(fitted)) != result.plant:
            raise InputError(f"{plant}: cannot be edited; keep the parts of each table together")
        write_output(page, report(result, fitted.name).html())
        write_output(fitted, text)
    if as_json:
        print_json(result.results(str(fitted), str(page)))
        return
    print_table(outcomes(result))
    if (balances := before_and_after(result)).rows:
        print_table(balances)
    for warning in result.warnings:
        out.print(f"Check: {warning}", soft_wrap=True)
    out.print(f"Wrote {fitted} and {page}", soft_wrap=True)
