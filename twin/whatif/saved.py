"""Scenarios that people keep in a data folder, under ``whatif``."""

import hashlib
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import tomlkit
from filelock import FileLock

from twin.core.book import name_key
from twin.core.errors import InputError
from twin.model.plantfile import bundled
from twin.model.tomlfile import read_text
from twin.render.formatter import Formatter
from twin.stores.atomic import replacing
from twin.stores.folder import DataFolder
from twin.whatif.question import AskedPeriod
from twin.whatif.scenario import SavedWith, Scenario, load_scenario

_EXAMPLE = "Example: "
_LOCK_WAIT_S = 10.0


class SavedWhatIf(NamedTuple):
    path: Path
    scenario: Scenario | None
    problem: str = ""
    """Why there is no scenario."""

    @property
    def title(self) -> str:
        return (self.scenario and self.scenario.title) or self.path.stem


def saved_scenarios(folder: DataFolder) -> dict[str, Path]:
    """The folder's own and then the bundled ones, by name."""
    own = {path.stem: path for path in sorted((folder.path / "whatif").glob("*.toml"))}
    return own | {_EXAMPLE + name: path for name, path in bundled("whatif").items()}


def saved_what_ifs(folder: DataFolder, examples: bool = False) -> list[SavedWhatIf]:
    """The folder's own, or the bundled ones, by title. One that cannot be read is listed too."""
    paths = saved_scenarios(folder).items()
    found = (_read(path) for name, path in paths if name.startswith(_EXAMPLE) == examples)
    return sorted(found, key=lambda each: each.title.casefold())


def titled(folder: DataFolder, title: str) -> SavedWhatIf | None:
    """The saved what-if with this title, ignoring letter case and extra spaces."""
    return next((s for s in saved_what_ifs(folder) if name_key(s.title) == name_key(title)), None)


def stamped(
    scenario: Scenario, title: str, period: AskedPeriod, verdict: str | None, by: str | None
) -> Scenario:
    """The scenario with its title, author, period and verdict, as the page saves it."""
    if scenario.is_empty:
        raise InputError("add a change first")
    times = time.time() // 1, period.start, period.known_until
    on, start, end = map(Formatter(period.plant).local, times)
    kept = SavedWith(
        on=on, by=by, start=start, end=end, looks_ahead=period.looks_ahead, verdict=verdict
    )
    return scenario.changed(title=_checked(title), saved=kept)


def save_scenario(
    folder: DataFolder, scenario: Scenario, replaces: SavedWhatIf | None = None
) -> Path:
    """Save it with a copy of its plant file. Only ``replaces`` may have the same title."""
    title = _checked(scenario.title or "")
    with _writing(folder) as home:
        if (earlier := titled(folder, title)) and earlier != replaces:
            raise _taken(earlier)
        if scenario.plant and Path(scenario.plant).is_file():
            data, name = Path(scenario.plant).read_bytes(), Path(scenario.plant).name
            kept = Path("plants", hashlib.sha256(data).hexdigest()[:12], name)
            (home / kept).parent.mkdir(parents=True, exist_ok=True)
            with replacing(home / kept) as file:
                file.write(data)
            scenario = scenario.model_copy(update={"plant": kept.as_posix()})
        with replacing(path := earlier.path if earlier else _free_path(home, title)) as file:
            file.write(scenario.toml().encode())
    return path


def rename(folder: DataFolder, saved: SavedWhatIf, title: str) -> None:
    """The file keeps its name, its comments and all else, since a script may use it."""
    title = _checked(title)
    with _writing(folder):
        _require_unchanged(saved)
        if (other := titled(folder, title)) and other.path != saved.path:
            raise _taken(other)
        document = tomlkit.parse(read_text(saved.path))
        document["title"] = title
        with replacing(saved.path) as file:
            file.write(tomlkit.dumps(document).encode())


def delete(folder: DataFolder, saved: SavedWhatIf) -> None:
    """Its plant file stays: another what-if, or a visitor's list of changes, may name it."""
    with _writing(folder):
        _require_unchanged(saved)
        saved.path.unlink()


def _read(path: Path) -> SavedWhatIf:
    try:
        return SavedWhatIf(path, load_scenario(path))
    except InputError as error:
        return SavedWhatIf(path, None, error.problems[0].replace(str(path), path.name))


def _checked(title: str) -> str:
    if not re.search(r"\w", title):
        raise InputError("give the what-if a name first")
    return " ".join(title.split())


def _taken(other: SavedWhatIf) -> InputError:
    return InputError(f"\u201c{other.title}\u201d is the name of another what-if; choose another")


def _require_unchanged(saved: SavedWhatIf) -> None:
    if _read(saved.path) != saved:
        raise InputError(f"someone has just changed or deleted \u201c{saved.title}\u201d")


@contextmanager
def _writing(folder: DataFolder) -> Iterator[Path]:
    """One visitor at a time."""
    home = folder.path / "whatif"
    try:
        home.mkdir(exist_ok=True)
        with FileLock(home / "writer.lock", timeout=_LOCK_WAIT_S):
            yield home
    except OSError as error:
        raise InputError(f"cannot write in {home}: {error.strerror or error}") from None


def _free_path(home: Path, title: str) -> Path:
    """Different titles can give one name, as "Feed +10 %" and "Feed -10 %" do."""
    stem = "-".join(re.findall(r"\w+", title.lower()))[:60]
    is_device = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", stem)  # On Windows.
    paths = (home / f"{stem}{f'-{n}' * (n > 1)}.toml" for n in count(2 if is_device else 1))
    return next(path for path in paths if not path.exists())
