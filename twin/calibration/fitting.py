"""Read a user's files, and run each fit that they allow on the result of the one before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.linalg import LinAlgError
from typing_extensions import TypedDict

from twin.calibration.balances import fit_campaign
from twin.calibration.campaign import read_campaign
from twin.calibration.findings import Finding, FitDetails, ValueResults, joined
from twin.calibration.history import fit_history
from twin.calibration.network import EdgeNetwork
from twin.calibration.opticals import fit_opticals
from twin.calibration.positions import fit_positions
from twin.calibration.sheets import Sheet, SheetKind, open_sheets
from twin.calibration.sizes import fit_sizes
from twin.calibration.sorter_trials import SorterTrial, recorded_trials, sheet_trials
from twin.calibration.stops import fit_stops
from twin.calibration.trommels import fit_trommels
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.text import decode
from twin.feeds.files.lines import head_of
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.tomlfile import join_key

GUIDE = "Read me"
"""The sheet of a blank workbook that holds no data."""


class FitResults(FitDetails):
    title: str
    source: str
    summary: str
    values: dict[str, ValueResults]


class CalibrationResults(TypedDict):
    """What ``twin calibrate --json`` prints."""

    plant_file: str
    report: str
    fits: list[FitResults]
    warnings: list[str]


@dataclass
class Calibration:
    prior: Plant
    plant: Plant
    findings: list[Finding] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """Warnings about sheets that were not used."""

    def add(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            self.plant = with_changes(self.plant, finding.changes())
            self.findings.append(finding)

    @property
    def warnings(self) -> list[str]:
        return [*self.unread, *(text for finding in self.findings for text in finding.warnings)]

    def results(self, plant_file: str, report: str) -> CalibrationResults:
        fits: list[FitResults] = [
            {
                "title": finding.title,
                "source": finding.source,
                "summary": finding.summary,
                "values": {join_key(value.key): value.results() for value in finding.values},
                **finding.details,
            }
            for finding in self.findings
        ]
        return {"plant_file": plant_file, "report": report, "fits": fits, "warnings": self.warnings}


def calibrate(
    plant: Plant,
    paths: Sequence[Path],
    options: ReadOptions = NO_OPTIONS,
    *,
    distribution: str | None = None,
    keep_suspects: bool = False,
    step: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """Sizes come first, then single units, then the whole line's balance, then its stops."""
    result = Calibration(plant, plant)
    sheets: list[Sheet] = []
    trials: list[SorterTrial] = []
    folders = [path for path in paths if path.is_dir()]
    if folders and len({path.resolve() for path in paths}) > 1:
        raise InputError(
            f"{folders[0]}: calibrate on a data folder alone, and on files in another run"
        )
    if folders:
        step("Reading the data folder")
        result.add(fit_history(plant, folders[0]))
        return result
    for path in {path.resolve(): path for path in paths}.values():
        is_json = decode(head_of(path)[:4096]).lstrip().startswith(("{", "[{"))
        found = [] if is_json else list(open_sheets(path, plant, options))
        unknown = [s for s in found if s.kind is None and s.tab != GUIDE]
        if not any(sheet.kind for sheet in found):
            trials += _recorded(plant, path, options, unknown)
        else:
            sheets += found
            result.unread += [f"{_unknown(sheet)}, so it is not used." for sheet in unknown]
    campaign = read_campaign(sheets, EdgeNetwork(plant))
    of_kind = {kind: [sheet for sheet in sheets if sheet.kind is kind] for kind in SheetKind}
    trials += sheet_trials(plant, of_kind[SheetKind.OPTICAL])

    step("Fitting curves")
    result.add(fit_sizes(plant, of_kind[SheetKind.SIEVES]))
    result.add(fit_positions(result.plant, of_kind[SheetKind.POSITIONS]))
    result.add(fit_trommels(result.plant, of_kind[SheetKind.TROMMEL]))
    result.add(fit_opticals(result.plant, trials))
    if source := joined(campaign.sources):
        network = EdgeNetwork(result.plant)
        try:
            result.add([fit_campaign(network, campaign, source, not keep_suspects, step)])
        except LinAlgError:
            raise InputError(
                f"{source}: the figures are too far apart to reconcile; check their units"
            ) from None
    step("Fitting stops")
    logs = [sheet for sheet in of_kind[SheetKind.STOPS] if any(sheet.table.rows())]
    result.add(fit_stops(result.plant, logs, options, distribution))
    if not result.findings:
        raise InputError(f"{joined(map(str, paths))}: holds no measurements", *result.unread)
    return result


def _unknown(sheet: Sheet) -> str:
    names = ", ".join(repr(name[:30]) for name in sheet.table.header[:6])
    return f"{sheet.table.name}: no kind of sheet has the columns {names}"


def _recorded(
    plant: Plant, path: Path, options: ReadOptions, sheets: list[Sheet]
) -> list[SorterTrial]:
    try:
        readings = (x for x in read_recording(path, plant, options) if isinstance(x, Reading))
        trials = list(recorded_trials(plant, readings, path.name))
    except InputError as error:
        if not sheets:
            raise
        raise InputError(
            f"{_unknown(sheets[0])}; --blank writes a workbook with the right ones",
            f"nor is it a recording: {error.problems[0]}",
        ) from None
    if not trials:
        raise InputError(
            f"{path}: nothing in this recording can be fitted. A fit needs an optical sorter's "
            "rate_tph and composition, and the rate_tph and audits of a product that only its "
            "eject port feeds"
        )
    return trials
