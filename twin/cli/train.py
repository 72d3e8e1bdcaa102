"""``twin train``, ``twin exercise`` and ``twin course``: the training simulator."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json, say
from twin.cli.outputs import check_output, plain_disk_errors, write_output
from twin.cli.tables import print_table
from twin.core.errors import InputError
from twin.render.table import Table, numbers

if TYPE_CHECKING:
    from twin.training.exercise_run import ExerciseRun
    from twin.training.faults import AnyFault
    from twin.training.score import RunGoals

_EXERCISE = opt.argument("EXERCISE", "A bundled exercise, an exercise file, or a folder of them.")
_POLICY = opt.option(
    "--policy NAME", "Let a program play: reference, none, stop, flat-out or always-clean."
)
_REPLAY = opt.option("--replay FILE", "Run a saved attempt again, and print its score.")
_ATTEMPTS = opt.option("--attempts DIR", "The folder in which attempts are saved.")
_RECORD = opt.option("--record FILE", "Write the training record, as .xlsx or .csv.")
_BROWSER = opt.option(
    "--browser/--no-browser", "Open the page in a browser, if run from a terminal."
)
_FOLDER = opt.argument("FOLDER", "A new or empty folder for the course.")


@app.command()
def train(
    exercise: Annotated[str | None, _EXERCISE] = None,
    policy: Annotated[str | None, _POLICY] = None,
    seed: Annotated[int | None, opt.SEED] = None,
    replay: Annotated[Path | None, _REPLAY] = None,
    attempts: Annotated[Path, _ATTEMPTS] = Path("training-attempts"),
    record: Annotated[Path | None, _RECORD] = None,
    data: opt.OptionalData = None,
    port: opt.Port = 8502,
    address: opt.Address = "127.0.0.1",
    browser: Annotated[bool, _BROWSER] = True,
    as_json: opt.Json = False,
) -> None:
    """Practise on a simulated line in the browser, or let a program play an exercise.

    With --data, the users of that data folder sign in.
    """
    from twin.training.attempts import Attempts, read_attempt
    from twin.training.exercise import load_exercise, offered
    from twin.training.fairness import fair_seed
    from twin.training.policies import play

    if record:
        if exercise or policy or replay or as_json or seed is not None:
            raise InputError("--record goes only with --attempts and --data")
        _write_record(record, attempts, data)
    elif replay:
        if exercise or policy or seed is not None:
            raise InputError("--replay takes its exercise and its seed from the attempt")
        attempt = read_attempt(replay)
        _print_run(attempt.replayed(), attempt.goals, as_json, attempt.hints, attempt.injected)
    elif policy:
        if not exercise:
            raise InputError("--policy needs an exercise; `twin train --json` lists them")
        chosen = load_exercise(exercise)
        played, goals = fair_seed(chosen, seed or 0)
        run = play(chosen, policy, played)
        if played != (seed or 0):
            err.print(f"Seed {seed or 0} gives no fair exercise, so seed {played} is used.")
        _print_run(run, goals, as_json)
    elif as_json:
        print_json({"exercises": [found.name for found in offered(exercise)]})
    else:
        from twin.dashboard import launch
        from twin.stores.folder import DataFolder

        offered(exercise)  # A mistake is told here, not on a page.
        folder = Attempts(attempts).folder
        users = (DataFolder(data).path if data else folder).absolute()
        arguments = [str(folder), exercise or "", "" if seed is None else str(seed), str(users)]
        script = Path(launch.__file__).with_name("training_app.py")
        opens_browser = browser and out.is_terminal and address == launch.LOOPBACK
        launch.serve(script, users, arguments, port, address, opens_browser)


def _write_record(file: Path, attempts: Path, data: Path | None) -> None:
    from twin.stores.folder import DataFolder
    from twin.stores.users import Users
    from twin.training.attempts import Attempts
    from twin.training.record import TrainingRecord

    check_output(file, [".xlsx", ".csv"], [])
    if not attempts.is_dir():
        raise InputError(f"--attempts: there is no folder {attempts}")
    record = TrainingRecord(Attempts(attempts), Users(DataFolder(data).path if data else attempts))
    for problem in record.problems:
        err.print(f"Left out: {problem}")
    write_output(file, record.csv() if file.suffix.lower() == ".csv" else record.workbook())
    print(file)


def _print_run(
    run: "ExerciseRun",
    goals: "RunGoals | None",
    as_json: bool,
    hints: int = 0,
    injected: "Iterable[AnyFault]" = (),
) -> None:
    from twin.render.formatter import Formatter
    from twin.training import debrief
    from twin.training.lost_points import lost_points
    from twin.training.policies import play
    from twin.training.score import PARTS, score

    result, fmt = score(run, hints, goals), Formatter(run.exercise.plant)
    lost = lost_points(run, play(run.exercise, "reference", run.seed, injected), hints, goals)
    notice = goals.notice if goals else ""
    if as_json:
        print_json(debrief.as_json(run, result, lost, notice))
        return
    out.print(f"{run.exercise.spec.title}, seed {run.seed}: {result.total:.0f} of 100")
    parts = []
    for key, part in result.parts.items():
        value, goal = (debrief.shown(key, each, fmt) for each in (part.value, part.goal))
        parts.append([PARTS[key], value, goal, f"{part.points:.0f} of {part.most:.0f}"])
    print_table(Table(["Part", *numbers("Result", "Goal", "Points")], parts))
    for line in filter(None, [notice, *(f"{x.part}, {x.shown}: {x.words}" for x in lost)]):
        say(line)
    events = ([fmt.time(ts), lane.capitalize(), said] for ts, lane, said in debrief.timeline(run))
    print_table(Table(["Time", "", "Event"], events))


@app.command()
def exercise(
    plant: opt.PlantName,
    recording: opt.Recording,
    file: Annotated[Path, opt.out("the new exercise file")],
    start: opt.From = None,
    end: opt.To = None,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
) -> None:
    """Turn a recorded bad shift into an exercise for `twin train`."""
    from twin.feeds.files.options import ReadOptions
    from twin.model.plantfile import load_plant
    from twin.service.sources import open_recording
    from twin.training.from_recording import exercise_text

    if file.exists():
        raise InputError(f"--out: {file} is there already; choose a new name")
    spec = load_plant(plant)
    options = ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)
    readings = open_recording(recording, spec, options, start, end)
    write_output(file, exercise_text(spec, _seen_from(file, plant), readings))
    print(file)


@app.command()
def course(
    plant: opt.PlantName,
    folder: Annotated[Path, _FOLDER],
    data: opt.OptionalData = None,
    as_json: opt.Json = False,
) -> None:
    """Write a course for your own plant: exercises from easy to hard, for `twin train`.

    With --data, the exercises use the behaviour that the twin has learnt in that data folder, and
    the recorded stops that lost the most feed.
    """
    from twin.calibration.history import fit_history
    from twin.calibration.marking import marked_text
    from twin.model.plantfile import parse_plant, plant_text
    from twin.stores.folder import DataFolder
    from twin.training.course import PLANT_FILE, recorded_stops, write_course
    from twin.training.exercise import skills_of

    with plain_disk_errors(folder):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} is there already; name a new or an empty folder")
    text = plant_text(plant)
    with err.status("Reading") as status:
        if data:
            text = marked_text(text, fit_history(parse_plant(text, plant), data))
        stops = recorded_stops(DataFolder(data)) if data else []
        exercises, left_out = write_course(text, stops, lambda t: status.update(f"Trying {t}"))
    reasons = [f"Left out {topic}: {reason}." for topic, reason in left_out.items()]
    if not exercises:
        raise InputError(
            f"{plant}: in no exercise on this plant could a trainee improve the result", *reasons
        )
    files = {f"{each.name}.toml": each for each in exercises}
    with plain_disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_output(folder / PLANT_FILE, text)
    for name, each in files.items():
        write_output(folder / name, each.text)
    if as_json:
        print_json({"exercises": [str(folder / name) for name in files], "left_out": left_out})
        return
    rows = (
        (name, each.spec.level, each.spec.minutes, ", ".join(skills_of(each.text)))
        for name, each in files.items()
    )
    print_table(Table(["File", "Level", *numbers("Minutes"), "Skills"], rows))
    for line in [*reasons, f"Now run: twin train {folder}"]:
        say(line)


def _seen_from(file: Path, plant: str) -> str:
    if not Path(plant).is_file():
        return plant
    try:
        return Path(os.path.relpath(plant, file.parent)).as_posix()
    except ValueError:  # It is on another drive.
        return Path(plant).absolute().as_posix()
