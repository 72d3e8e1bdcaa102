"""The training record: what each trainee was assigned, has played, and can do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from time import time

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from twin.core.errors import InputError
from twin.core.text import decode
from twin.model.spec import Spec
from twin.render.table import Cell, Column, Table, numbers, workbook
from twin.stores.atomic import replacing
from twin.stores.users import Users, folded
from twin.training.attempts import Attempt, Attempts
from twin.training.exercise import Exercise, skills_of
from twin.training.faults import Skill
from twin.training.score import WINNING_POINTS, is_won

FORMAT = 1


class Assignment(Spec):
    trainee: str
    exercise: str
    title: str
    by: str
    """The instructor's name. Empty with a shared password, or without a login."""
    assigned_ts: float

    def is_for(self, trainee: str, exercise: str) -> bool:
        return folded(self.trainee) == folded(trainee) and self.exercise == exercise


class _AssignmentsVersion(BaseModel):
    format: int


class _AssignmentsFile(_AssignmentsVersion):
    assignments: list[Assignment]


class Assignments:
    """``assignments.json``, beside the attempts."""

    def __init__(self, attempts: Attempts) -> None:
        self.path = attempts.folder / "assignments.json"

    def all(self) -> list[Assignment]:
        try:
            text = decode(self.path.read_bytes())
            if (version := _AssignmentsVersion.model_validate_json(text).format) > FORMAT:
                raise InputError(f"{self.path}: format {version} is newer; upgrade mrf-twin")
            return _AssignmentsFile.model_validate_json(text).assignments
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        except ValidationError:
            raise InputError(f"{self.path}: it is damaged; delete it, and assign again") from None

    def assign(self, trainees: list[str], exercises: list[Exercise], by: str) -> None:
        """What is assigned again must be won again."""
        if not (trainees and exercises):
            raise InputError("choose at least one trainee and one exercise")
        now = time()
        with self._editing() as kept:
            for trainee in trainees:
                for exercise in exercises:
                    kept[:] = [each for each in kept if not each.is_for(trainee, exercise.name)]
                    named = {"exercise": exercise.name, "title": exercise.spec.title}
                    kept.append(Assignment(trainee=trainee, by=by, assigned_ts=now, **named))

    def withdraw(self, assignment: Assignment) -> None:
        with self._editing() as kept:
            kept[:] = [each for each in kept if each != assignment]

    @contextmanager
    def _editing(self) -> Iterator[list[Assignment]]:
        try:
            with FileLock(self.path.with_suffix(".lock")):
                yield (kept := self.all())
                with replacing(self.path) as file:
                    content = _AssignmentsFile(format=FORMAT, assignments=kept)
                    file.write(content.model_dump_json(indent=1).encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be saved: {error.strerror}") from None


class TrainingRecord:
    """As the files are now. Its trainees are the users, and all others who have an attempt."""

    def __init__(self, attempts: Attempts, users: Users) -> None:
        found, self.problems = attempts.read()
        self._attempts = [attempt for attempt in found if attempt.is_begun]
        try:
            self._assignments = Assignments(attempts).all()
        except InputError as error:
            self._assignments = []
            self.problems.append(str(error))
        names = [user.name for user in users.all() or []]
        names += [each.trainee for each in self._attempts] + [a.trainee for a in self._assignments]
        spelt = {folded(name): name for name in reversed(names)}
        self.trainees = [spelt[key] for key in sorted(spelt)]
        """Each as it was first spelt. Attempts without a name share the empty one."""

    def attempts(self, trainee: str) -> list[Attempt]:
        """Oldest first."""
        return [attempt for attempt in self._attempts if attempt.is_by(trainee)]

    def assignments(self, trainee: str) -> list[Assignment]:
        return [each for each in self._assignments if each.is_for(trainee, each.exercise)]

    def to_do(self, trainee: str) -> list[Assignment]:
        return [each for each in self.assignments(trainee) if not is_won(self._best(each) or 0)]

    def _best(self, assignment: Assignment) -> float | None:
        """Of the attempts that began after it was given."""
        since = (a for a in self._attempts if a.began_ts >= assignment.assigned_ts)
        own = (a for a in since if assignment.is_for(a.trainee, a.exercise))
        return max(_scores(own), default=None)

    def overview(self) -> Table:
        rows: list[list[Cell]] = []
        for name in self.trainees:
            scores, last = _scores(own := self.attempts(name)), own and own[-1].began_ts
            counts = len(scores), sum(map(is_won, scores)), len(self.to_do(name))
            rows.append([trainee_label(name), *counts, when(last) if last else None])
        columns: list[Column | str] = [
            "Trainee",
            *numbers("Finished", "Won", "To do"),
            "Last attempt",
        ]
        note = f"An attempt is won with {WINNING_POINTS} points."
        return Table(columns, rows, "Trainees", "Nobody has begun an exercise yet.", note)

    def skills(self, trainee: str) -> Table:
        finished = [attempt for attempt in self.attempts(trainee) if attempt.score is not None]
        rows: list[list[Cell]] = []
        for skill in Skill:
            if scores := _scores(a for a in finished if skill in _skills(a)):
                counts = len(scores), sum(map(is_won, scores))
                rows.append([skill.value, *counts, scores[0], scores[-1], max(scores)])
        columns: list[Column | str] = ["Skill", *numbers("Tries", "Won", "First", "Last", "Best")]
        return Table(columns, rows, "Progress by skill", "No exercise is finished yet.")

    def assigned(self, trainee: str) -> Table:
        rows = [
            [a.title, when(a.assigned_ts), a.by or None, best, _result(best, "To do")]
            for a in self.assignments(trainee)
            for best in [self._best(a)]
        ]
        columns: list[Column | str] = ["Exercise", "Assigned", "By", *numbers("Best"), "Result"]
        return Table(columns, rows, "Assignments", "Nothing is assigned.")

    def played(self, trainee: str) -> Table:
        rows = [
            [when(a.began_ts), a.title, ", ".join(_skills(a)), a.score,
             _result(a.score, "Not finished"), a.hints, a.rewinds, len(a.injected), a.seed, a.id]
            for a in self.attempts(trainee)
        ]  # fmt: skip
        columns: list[Column | str] = ["Began", "Exercise", "Skills", *numbers("Score"), "Result"]
        counts = numbers("Hints", "Rewinds", "Injected faults", "Seed")
        return Table([*columns, *counts, "Attempt"], rows, "Attempts")

    def csv(self) -> bytes:
        """All attempts."""
        return self._sheets()["Attempts"][0].csv()

    def workbook(self) -> bytes:
        """The whole record. No column of it depends on a plant's units."""
        return workbook(self._sheets())

    def _sheets(self) -> dict[str, list[Table]]:
        sheets = {"Trainees": [self.overview()]}
        kinds = {"Attempts": self.played, "Skills": self.skills, "Assignments": self.assigned}
        for sheet, table_of in kinds.items():
            rows = [[trainee_label(n), *row] for n in self.trainees for row in table_of(n).rows]
            like = table_of("")
            sheets[sheet] = [Table(["Trainee", *like.columns], rows, like.title, like.empty)]
        return sheets


def trainee_label(name: str) -> str:
    return name or "No name"


def when(ts: float) -> str:
    """By this computer's clock, since attempts may be on plants in any time zone."""
    return f"{datetime.fromtimestamp(ts).astimezone():%Y-%m-%d %H:%M}"


def _scores(attempts: Iterable[Attempt]) -> list[float]:
    return [attempt.score for attempt in attempts if attempt.score is not None]


def _skills(attempt: Attempt) -> tuple[Skill, ...]:
    try:
        return skills_of(attempt.exercise_text)
    except InputError:  # Its score still counts, and opening it names the cause.
        return ()


def _result(score: float | None, without: str) -> str:
    return without if score is None else "Won" if is_won(score) else "Not won"
