"""``twin optimize``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json, progress_bar
from twin.cli.options import argument, option
from twin.cli.outputs import check_output, write_and_tell
from twin.cli.tables import print_table
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.planning.layouts.review import Review

_MOST_OF_FRONT = 10


@app.command()
def optimize(
    name: Annotated[
        str,
        argument(
            "STUDY", "A study file, or roller-cascade, plastics-recovery or mixed-waste-layouts."
        ),
    ],
    report: Annotated[Path | None, opt.out("the report as an HTML page")] = None,
    csv: Annotated[Path | None, option("--csv FILE", "Write all candidates as CSV.")] = None,
    export: Annotated[
        Path | None, option("--export FILE", "Write the best candidate as a plant file.")
    ] = None,
    number: Annotated[
        int | None, option("--candidate N", "Export this candidate, without a search.")
    ] = None,
    steady: Annotated[
        bool,
        option("--steady", "Rank by the steady state only. Do not simulate the best candidates."),
    ] = False,
    changes: opt.Set = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    dask: opt.Dask = None,
    as_json: opt.Json = False,
) -> None:
    """Search for the best layout: which machines to buy, and in which order to place them."""
    from twin.planning.layouts.export import candidate
    from twin.planning.layouts.review import reviewed
    from twin.planning.layouts.search import search
    from twin.planning.layouts.study import load_study
    from twin.whatif.pool import Pool

    if number is not None and (report or csv or as_json or not export):
        raise InputError("--candidate needs --export FILE, and no --out, --csv or --json")
    study = load_study(name, changes)
    for path, suffix in ((report, ".html"), (csv, ".csv"), (export, ".toml")):
        if path:
            check_output(path, [suffix], study.sources)
    if number is not None and export:
        write_and_tell(export, candidate(study, number).text)
        return
    err.print(f"{study.title}: {study.space.count:,} candidates ({study.space.summary})")
    with Pool(workers, dask) as pool:
        with progress_bar("Solving", study.space.count) as progress:
            findings = search(study, pool, progress, csv)
        if csv:
            err.print(f"Wrote {csv}")
        review = reviewed(study, findings, pool, seed, steady, progress_bar)
    if as_json:
        print_json(review.results())
    else:
        _print(review)
    if report:
        from twin.planning.layouts.report import report as page

        write_and_tell(report, page(review).html())
    if export:
        if not review.leaders:
            raise InputError(f"{export} was not written: there is no winner")
        write_and_tell(export, review.leaders[0].text)


def _print(review: "Review") -> None:
    out.print(review.tally)
    out.print(review.advice)
    if not review.leaders:
        return
    leaders, front = review.findings.ranking.take(slice(len(review.leaders))), review.findings.front
    print_table(review.table(leaders))
    for at, number in enumerate(leaders.numbers):
        out.print(f"{number + 1}: {review.layout(leaders, at)}")
    if len(review.study.objectives) > 1:
        more = f" The first {_MOST_OF_FRONT}:" * (len(front.numbers) > _MOST_OF_FRONT)
        out.print(f"\nOn the trade-off front: {len(front.numbers):,}.{more}")
        print_table(review.table(front.take(slice(_MOST_OF_FRONT))))
    for heading, finding, table in review.trials():
        out.print(f"{heading}. {finding}")
        print_table(table)
