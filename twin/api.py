"""What the commands do, as functions that return pandas tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomlkit

from twin.accounts.kpis import balance_results
from twin.core.comparison import ComparisonResults
from twin.core.errors import InputError as InputError
from twin.core.results import BalanceResults, RunResults
from twin.model import plantfile
from twin.model.balance import solve
from twin.model.plant import Plant

PlantLike = Plant | str | Path
"""A plant, its file, or the name of a bundled one."""


@dataclass(frozen=True)
class Results:
    """The figures of a balance, a simulation or a replay."""

    json: BalanceResults | RunResults
    """What the command prints with ``--json``."""

    @property
    def line(self) -> pd.Series:
        """The figures of the whole line."""
        return pd.Series(_plain(self.json))

    @property
    def products(self) -> pd.DataFrame:
        return _table(self.json["products"], "product")

    @property
    def units(self) -> pd.DataFrame:
        return _table(self.json["units"], "unit")

    @property
    def materials(self) -> pd.DataFrame:
        """Products by materials: in t/h for a balance, and else in tonnes."""
        products: Mapping[str, Mapping[str, object]] = self.json["products"]
        masses = [p.get("materials_t", p.get("materials_tph")) for p in products.values()]
        return pd.DataFrame(masses, index=pd.Index(list(products), name="product")).fillna(0.0)


@dataclass(frozen=True)
class Comparison:
    """A recorded period, run again with and without a change."""

    json: ComparisonResults
    """What ``twin whatif --json`` prints."""

    @property
    def baseline(self) -> Results:
        return Results(self.json["baseline"])

    @property
    def variant(self) -> Results:
        return Results(self.json["variant"])

    @property
    def differences(self) -> pd.DataFrame:
        """Variant less baseline, with its interval, by product (or ``line``) and figure."""
        found = self.json["differences"]
        rows: dict[tuple[str, str], object] = {
            (name, key): row for name, own in found["products"].items() for key, row in own.items()
        }
        rows |= {("line", key): row for key, row in found.items() if key != "products"}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["of", "figure"])


def load_plant(plant: PlantLike, changes: Mapping[str, object] | None = None) -> Plant:
    """A checked plant, with ``changes`` by dotted key. Raises ``InputError`` with all mistakes."""
    if isinstance(plant, Plant):
        return plantfile.with_changes(plant, changes)
    return plantfile.load_plant(plant, changes)


def balance(plant: PlantLike) -> Results:
    """The steady state, with clean machines and no stops."""
    plant = load_plant(plant)
    return Results(balance_results(plant, solve(plant)))


def simulate(plant: PlantLike, *, hours: float = 8.0, seed: int = 0) -> Results:
    """A run from an empty line. The same seed gives the same run."""
    from twin.engine import simulation

    return Results(simulation.simulate(load_plant(plant), hours, seed))


def replay(plant: PlantLike, recording: str | Path) -> Results:
    """What the twin makes of a recording: a file, a data folder, or the URL of an InfluxDB."""
    from twin.service.replay import replay as replay_items
    from twin.service.replay import replay_folder
    from twin.service.sources import open_recording, readers_warnings
    from twin.stores.folder import DataFolder

    if isinstance(plant, Plant):
        text = tomlkit.dumps(plantfile.plant_tables(plant))
    else:
        text = plantfile.plant_text(plant)  # With its dated prices, which ``load_plant`` drops.
    with readers_warnings() as doubts:
        if Path(recording).is_dir():
            results = replay_folder(text, DataFolder(recording))
        else:
            results = replay_items(text, open_recording(recording, plantfile.parse_plant(text)))
    results["warnings"] = [*doubts, *results["warnings"]]
    return Results(results)


def compare(
    plant: PlantLike,
    recording: str | Path,
    changes: Mapping[str, object],
    *,
    runs: int = 20,
    seed: int = 0,
) -> Comparison:
    """What a recorded period would have made with ``changes``, from pairs of runs."""
    from twin.whatif.baseline import open_base_period
    from twin.whatif.scenario import Scenario
    from twin.whatif.study import what_if

    scenario = Scenario().model_copy(update={"settings": dict(changes)})
    return Comparison(what_if(open_base_period(load_plant(plant), recording), scenario, runs, seed))


def _plain(figures: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in figures.items() if not isinstance(value, dict | list)}


def _table(rows: Mapping[str, Mapping[str, object]], of: str) -> pd.DataFrame:
    plain = [_plain(row) for row in rows.values()]
    return pd.DataFrame(plain, index=pd.Index(list(rows), name=of))
