"""Attempts on disk: one JSON file each, with all that it takes to replay it."""

import json
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from twin.core.errors import InputError
from twin.core.text import decode
from twin.model.spec import Spec
from twin.stores.atomic import replacing
from twin.stores.users import folded
from twin.training.exercise import Exercise, parse_exercise
from twin.training.exercise_run import ExerciseRun
from twin.training.faults import AnyFault
from twin.training.orders import AnyOrder
from twin.training.score import RunGoals

FORMAT = 2
_MAX_BYTES = 20_000_000
_ID = "[0-9a-f]{16}"

Count = Annotated[int, Field(ge=0)]


class Attempt(Spec):
    format: Literal[1, 2] = 2
    id: Annotated[str, Field(pattern=f"^{_ID}$")]
    trainee: str
    began_ts: float
    """By the wall clock."""
    exercise: str
    title: str
    seed: Count
    step: Count = 0
    """How far it has come, in periods of the sensors."""
    log: tuple[tuple[Count, AnyOrder], ...] = ()
    injected: tuple[AnyFault, ...] = ()
    hints: Count = 0
    rewinds: Count = 0
    goals: RunGoals | None = None
    """Format 1 has none, and is scored by the goals of its exercise's file."""
    score: float | None = None
    """Once it is over."""
    exercise_text: str
    plant_text: str

    @property
    def is_begun(self) -> bool:
        return bool(self.step or self.log or self.rewinds)

    def is_by(self, trainee: str) -> bool:
        return folded(self.trainee) == folded(trainee)

    def load_exercise(self) -> Exercise:
        return parse_exercise(self.exercise, self.exercise_text, self.plant_text, self.exercise)

    def replayed(self, exercise: Exercise | None = None) -> ExerciseRun:
        run = ExerciseRun(exercise or self.load_exercise(), self.seed, self.injected)
        run.replay(self.log, self.step)
        return run


def read_attempt(path: Path) -> Attempt:
    try:
        with path.open("rb") as file:
            data = json.loads(decode(file.read(_MAX_BYTES)))
        if data["format"] > FORMAT:
            raise InputError(f"{path}: format {data['format']} is newer; upgrade mrf-twin")
        return Attempt.model_validate(data)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValidationError, ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path}: not an attempt, or a damaged one") from None


class Attempts:
    """A folder of attempts. It is never a data folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        for parent in (self.folder, *self.folder.parents):
            if (parent / "folder.json").is_file():
                raise InputError(f"--attempts: {parent} is a data folder; choose another place")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--attempts: {folder} cannot be a folder: {error.strerror}") from None

    def path(self, attempt_id: str) -> Path:
        if not re.fullmatch(_ID, attempt_id):
            raise InputError("there is no such attempt")
        return self.folder / f"{attempt_id}.json"

    def save(self, attempt: Attempt) -> None:
        with replacing(self.path(attempt.id)) as file:
            file.write(attempt.model_dump_json(indent=1).encode())

    def all(self) -> list[Attempt]:
        """Oldest first, without any that cannot be read."""
        return self.read()[0]

    def read(self) -> tuple[list[Attempt], list[str]]:
        """The attempts, and why each of the others cannot be read."""
        found, problems = [], []
        for path in self.folder.glob("*.json"):
            try:
                found.append(read_attempt(path))
            except InputError as error:
                problems += [str(error)] if re.fullmatch(_ID, path.stem) else []
        return sorted(found, key=lambda attempt: attempt.began_ts), problems
