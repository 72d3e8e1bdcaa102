"""Scenarios that people keep in a data folder, under ``whatif``."""

import hashlib
import re
from itertools import count
from pathlib import Path

from twin.core.errors import InputError
from twin.model.plantfile import bundled
from twin.stores.atomic import replacing
from twin.stores.folder import DataFolder
from twin.whatif.scenario import Scenario, load_scenario


def saved_scenarios(folder: DataFolder) -> dict[str, Path]:
    """The folder's own and then the bundled ones, by name."""
    own = {path.stem: path for path in sorted((folder.path / "whatif").glob("*.toml"))}
    return own | {f"Example: {name}": path for name, path in bundled("whatif").items()}


def save_scenario(folder: DataFolder, scenario: Scenario) -> Path:
    """Under its title, in place of an earlier one of that title. Its plant file is kept too."""
    if not (words := re.findall(r"\w+", (scenario.title or "").lower())):
        raise InputError("give the what-if a name first")
    home, stem = folder.path / "whatif", "-".join(words)[:60]
    paths = (home / f"{stem}{f'-{n}' * (n > 1)}.toml" for n in count(1))
    path = next(path for path in paths if _is_free(path, scenario.title))
    try:
        home.mkdir(exist_ok=True)
        if scenario.plant and Path(scenario.plant).is_file():
            data, name = Path(scenario.plant).read_bytes(), Path(scenario.plant).name
            kept = Path("plants", hashlib.sha256(data).hexdigest()[:12], name)
            (home / kept).parent.mkdir(parents=True, exist_ok=True)
            (home / kept).write_bytes(data)
            scenario = scenario.model_copy(update={"plant": kept.as_posix()})
        with replacing(path) as file:
            file.write(scenario.toml().encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def _is_free(path: Path, title: str | None) -> bool:
    """Different titles can give one name, as "Feed +10 %" and "Feed -10 %" do."""
    if re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", path.stem):  # Devices, on Windows.
        return False
    try:
        return not path.exists() or load_scenario(path).title == title
    except InputError:
        return False
