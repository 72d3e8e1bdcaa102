"""Read and check a study file."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from twin.core.errors import InputError
from twin.model import tomlfile
from twin.model.changes import Changes, parse_changes
from twin.model.plant import Plant
from twin.model.plantfile import bundled, changed_text, find, parse_plant
from twin.model.prices import priced
from twin.model.spec import Key, Problem
from twin.model.tomlfile import Mistakes, join_key, split_key
from twin.planning.layouts.evaluator import Evaluator, FigureLimit
from twin.planning.layouts.figures import Figure, figure
from twin.planning.layouts.free_routing import FreeRouting
from twin.planning.layouts.options import Options
from twin.planning.layouts.space import Space
from twin.planning.layouts.spec import FORMAT, StudyFile, leaves


@dataclass(frozen=True)
class Study:
    title: str
    file: StudyFile
    sources: tuple[Path, Path]
    """The study file and the plant file."""
    plant: Plant
    plant_text: str
    space: Space
    evaluator: Evaluator
    objectives: tuple[Figure, ...]

    @property
    def figures(self) -> tuple[Figure, ...]:
        """The objectives, then what is limited, then what is only shown."""
        return tuple(self.evaluator.figures)


def load_study(name_or_path: str | Path, changes: Changes = (), **replaced: object) -> Study:
    """A study file, or a bundled one. Raises ``InputError`` with its mistakes.

    ``changes`` go to its plant, and ``replaced`` takes the place of keys of the study itself.
    """
    path, origin = find(name_or_path, "studies", "study"), str(name_or_path)
    text = tomlfile.read_text(path)
    data = tomlfile.parse(text, origin, FORMAT)
    if "units" in data and "plant" not in data:
        raise InputError(
            f"{origin}: this is a plant file. A study names its plant and what may vary; "
            f"the bundled ones are {', '.join(bundled('studies'))}"
        )
    file = tomlfile.validated(StudyFile, data | replaced, text, origin)
    try:
        return _study(file, path, changes)
    except Mistakes as mistakes:
        raise tomlfile.located(mistakes.problems, text, origin) from None


def _study(file: StudyFile, path: Path, changes: Changes) -> Study:
    has_both = file.options and (file.routing or file.catalogue)
    if has_both or not (file.options or file.routing):
        forms = "either [options.ID] tables, or [routing] with [catalogue.ID] tables"
        raise Mistakes(((), f"a study needs {forms}"))
    plant_path = _plant_path(file.plant.replace("\\", "/"), path.parent)
    text = tomlfile.read_text(plant_path)
    changes = {join_key(key): value for key, value in leaves(file.set)} | parse_changes(changes)
    if (plant := parse_plant(text, file.plant, changes)).prices:
        text = changed_text(text, _todays_prices(parse_plant(text, file.plant)))
        plant = parse_plant(text, file.plant, changes)
    if plant.feed.rate_tph <= 0:
        raise Mistakes((("plant",), "its feed.rate_tph is 0, so no layout would sort anything"))
    if plant.feeds or any(u.breakage(plant.grid) is not None for u in plant.units.values()):
        raise Mistakes(
            (("plant",), "a layout study takes neither further infeeds nor size reduction")
        )
    text = changed_text(text, changes)
    problems: list[Problem] = []
    objectives, shown = (
        _figures(plant, problems, [((key,), split_key(n)) for n in getattr(file, key)])
        for key in ("objectives", "show")
    )
    limits = list(_limits(plant, file, problems))
    if problems:
        raise Mistakes(*problems)
    figures = list(dict.fromkeys([*objectives, *(limit.figure for limit in limits), *shown]))
    space: Space
    if rules := file.routing:
        space = FreeRouting(plant, text, rules, file.catalogue)
        _check_made(figures, {*rules.outlets, *rules.sell_as})
    else:
        space = Options(plant, text, file.options)
    evaluator = Evaluator(space, figures, limits)
    if file.options and evaluator.needs_baseline and space.baseline is None:
        message = "payback_years has no baseline: without its optional units there is no line"
        raise Mistakes((("options",), message))
    title = file.title or path.stem
    return Study(title, file, (path, plant_path), plant, text, space, evaluator, tuple(objectives))


def _todays_prices(plant: Plant) -> dict[str, object]:
    """The changes that put today's prices in the place of the dated ones."""
    today = priced(plant, time.time())
    changes: dict[str, object] = {"prices": None} if plant.prices else {}
    if today.economics != plant.economics:
        changes["economics.gate_fee_per_t"] = today.economics.gate_fee_per_t
    for name, product in today.products.items():
        if product != plant.products[name]:
            table = product.model_dump(mode="json", exclude_unset=True, exclude_none=True)
            changes[join_key(("products", name))] = table
    return changes


def _plant_path(name: str, folder: Path) -> Path:
    try:
        return find(folder / name)
    except InputError as error:
        if name in bundled():
            return bundled()[name]
        hint = "" if Path(name).suffix else f". The bundled plants are {', '.join(bundled())}"
        raise Mistakes((("plant",), f"{error}{hint}")) from None


def _figures(plant: Plant, problems: list[Problem], named: list[tuple[Key, Key]]) -> list[Figure]:
    """The figures with these keys. Each mistake joins ``problems``, under its place."""
    found = []
    for place, key in named:
        try:
            found.append(figure(plant, key))
        except InputError as error:
            problems.append((place, str(error)))
    return list(dict.fromkeys(found))


def _limits(plant: Plant, file: StudyFile, problems: list[Problem]) -> Iterator[FigureLimit]:
    bounds: dict[Key, dict[str, float]] = {}
    for key, value in leaves(file.limits):
        is_number = type(value) is int or (type(value) is float and not math.isnan(value))
        if key[-1:] not in (("min",), ("max",)) or not is_number:
            problems.append((("limits", *key), "write FIGURE = { min = NUMBER }, or max, or both"))
        else:
            bounds.setdefault(key[:-1], {})["least" if key[-1] == "min" else "most"] = value
    for key, given in bounds.items():
        place = ("limits", join_key(key)) if join_key(key) in file.limits else ("limits", *key)
        for found in _figures(plant, problems, [(place, key)]):
            limit = FigureLimit(found, **given)
            if limit.least > limit.most:
                problems.append((place, "min is above max"))
            elif found.is_share and max(given.values()) > 1:
                problems.append((place, "is a share from 0 to 1, so write 95 % as 0.95"))
            yield limit


def _check_made(figures: list[Figure], made: set[str]) -> None:
    for wanted in figures:
        if len(wanted.key) > 1 and wanted.key[1] not in made:
            message = f"no layout makes {wanted.key[1]!r}, which {wanted.name} is about"
            raise Mistakes((("routing", "outlets"), message))
