"""``twin live``, ``twin replay`` and ``twin status``."""

import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json, say
from twin.cli.logs import log_to_stderr, stop_on_signals
from twin.cli.notify import shift_report
from twin.cli.options import option
from twin.cli.outputs import plain_disk_errors
from twin.cli.tables import print_results
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from twin.core.results import ReplayResults
    from twin.core.status import Health
    from twin.model.plant import Plant


@app.command()
def live(
    plant: opt.PlantName,
    broker: Annotated[str, opt.BROKER],
    data: opt.Data,
    influx: opt.Influx = None,
    changes: opt.Set = None,
) -> None:
    """Follow a plant's readings over MQTT or OPC UA, until Ctrl-C."""
    stop = stop_on_signals()
    log_to_stderr()
    from twin.model.plantfile import plant_text
    from twin.service.live import run_service

    with plain_disk_errors(data):
        run_service(plant_text(plant, changes or ()), broker, data, stop, influx, shift_report)


@app.command()
def replay(
    plant: opt.PlantName,
    recording: opt.Recording,
    data: opt.OptionalData = None,
    as_json: opt.Json = False,
    start: opt.From = None,
    end: opt.To = None,
    broker: Annotated[str | None, opt.BROKER] = None,
    speed: Annotated[float | None, opt.SPEED] = None,
    changes: opt.Set = None,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
) -> None:
    """Follow a recording as if it were live, and print its totals.

    With --data, the results are kept in a data folder. With --broker, the readings are only
    published, at --speed (default 1; inf means as fast as possible).
    """
    if broker and data:
        raise InputError("give --broker to publish the readings, or --data to keep them; not both")
    if speed is not None and not broker:
        raise InputError("--speed needs --broker; without one, a replay runs as fast as it can")
    log_to_stderr(logging.WARNING, timed=False)
    from twin.model.plantfile import parse_plant, plant_text
    from twin.service.replay import replay as replay_items
    from twin.service.replay import replay_folder
    from twin.service.sources import open_recording, readers_warnings
    from twin.stores.folder import DataFolder

    text = plant_text(plant, changes or ())
    parsed = parse_plant(text)
    options = ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)
    with plain_disk_errors(data), readers_warnings() as doubts:
        if Path(recording).is_dir() and not (broker or start or end):
            results = replay_folder(text, DataFolder(recording), data)
        else:
            items = open_recording(recording, parsed, options, start, end)
            if broker:
                from twin.emulation.playback import publish

                count = publish(items, parsed, broker, 1.0 if speed is None else speed)
                if as_json:
                    print_json({"published": count})
                else:
                    err.print(f"Published {count:,} readings")
                return
            results = replay_items(
                text, items, data, "InfluxDB" if "://" in recording else Path(recording).name
            )
    if as_json:
        print_json(results | {"warnings": [*doubts, *results.get("warnings", [])]})
    else:
        _print_totals(results, parsed)
        _print_warnings(results.get("warnings", []))


@app.command()
def status(
    data: opt.Data,
    as_json: opt.Json = False,
    check: Annotated[
        bool, option("--check", "Show only the health. Exit with 1 if the twin is unhealthy.")
    ] = False,
) -> None:
    """Show a data folder's totals, and the health of the twin that writes it."""
    from twin.core.status import status_json
    from twin.stores.folder import DataFolder

    with plain_disk_errors(data):
        folder = DataFolder(data)
        report = folder.status()
    health = report["health"]
    if as_json:
        print_json(status_json(report))
    elif check:
        _print_health(health)
    else:
        plant = folder.plant()
        if report["newest_ts"] is not None:
            newest = datetime.fromtimestamp(report["newest_ts"], plant.zone)
            out.print(f"Up to {newest:%Y-%m-%d %H:%M:%S %Z}")
        _print_totals(report, plant)
        _print_health(health)
        if correction := report.get("correction"):
            state = f"{correction['done']:.0%} done" if correction["done"] else "due"
            state = state if health["running"] else "waiting for a twin"
            say(f"A correction is {state}; these figures are from before it")
        _print_warnings([] if health["running"] else report.get("warnings", []))
    if check and not health["ok"]:
        raise typer.Exit(1)


def _print_totals(results: "ReplayResults", plant: "Plant") -> None:
    print_results(results, plant)
    counts = results["readings"]
    out.print(
        f"Readings: {counts['accepted']:,} accepted, {counts['duplicate']:,} duplicate, "
        f"{counts['late']:,} late, {counts['rejected']:,} rejected"
    )
    for cause, each in counts["causes"].items():
        say(f"  {each['count']:,} {cause}, such as {each['example']}")
    for name, tag in results.get("tags", {}).items():
        if tag["bad"] or tag["late"] or tag["rejected"] or name in plant.mapped_tags:
            fates = ", ".join(f"{tag[f]:,} {f}" for f in ("used", "bad", "late", "rejected"))
            say(f"  {name}: {fates}")


def _print_health(health: "Health") -> None:
    if health["recording"]:
        say("A recording: no live twin has written this folder")
    for code, problem in health["problems_by_code"].items():
        if not (health["recording"] and code == "not_running"):
            say(f"Unhealthy: {problem}")
    if health["ok"]:
        say("Healthy")
    if health["running"]:
        _print_warnings(health["warnings"])


def _print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")
