"""Scenarios that people keep in a data folder, under ``whatif``."""

import hashlib
import re
from pathlib import Path

from twin.errors import InputError
from twin.model.plantfile import bundled
from twin.stores.atomic import replacing
from twin.stores.folder import DataFolder
from twin.studies.whatif.scenario import Scenario


def saved_scenarios(folder: DataFolder) -> dict[str, Path]:
    """The folder's own and then the bundled ones, by name."""
    own = {path.stem: path for path in sorted((folder.path / "whatif").glob("*.toml"))}
    return own | {f"Example: {name}": path for name, path in bundled("whatif").items()}


def save_scenario(folder: DataFolder, scenario: Scenario) -> Path:
    """Under its title, in place of an earlier one. Another plant file is kept with it."""
    if not (words := re.findall(r"\w+", (scenario.title or "").lower())):
        raise InputError("give the what-if a name first")
    path = folder.path / "whatif" / f"{'-'.join(words)[:60]}.toml"
    try:
        path.parent.mkdir(exist_ok=True)
        if scenario.plant and Path(scenario.plant).is_file():
            data, name = Path(scenario.plant).read_bytes(), Path(scenario.plant).name
            kept = Path("plants", hashlib.sha256(data).hexdigest()[:12], name)
            (path.parent / kept).parent.mkdir(parents=True, exist_ok=True)
            (path.parent / kept).write_bytes(data)
            scenario = scenario.model_copy(update={"plant": kept.as_posix()})
        with replacing(path) as file:
            file.write(scenario.toml().encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
