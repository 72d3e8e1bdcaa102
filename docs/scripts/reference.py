"""Write docs/reference/ from the code. Run it as ``python -m docs.scripts.reference``."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.models import CommandInfo, OptionInfo

from twin.cli import app
from twin.core.measures import unit_of
from twin.core.readings import COUNTERS, EVENTS, SIGNALS, STATES, Reading
from twin.engine.actions import Action, AnyAction
from twin.model.economics import Equipment
from twin.model.kinds import KINDS
from twin.model.materials import LIBRARY
from twin.model.plant import Plant
from twin.model.products import Baler
from twin.model.settings.tags import UNITS, Tag
from twin.model.tag_checks import SIGNALS_WITH_KEY
from twin.model.units.base import Unit
from twin.model.units.manual import Manual
from twin.model.units.splitter import PRESETS
from twin.planning.layouts.spec import StudyFile
from twin.training.exercise import ExerciseFile
from twin.training.faults import AnyFault, Fault
from twin.whatif.scenario import Scenario

FOLDER = Path(__file__).parents[1] / "reference"
COMMAND = "python -m docs.scripts.reference"

Model = type[BaseModel]
OWN_KINDS = {name: kind for name, kind in KINDS.items() if kind.__module__.startswith("twin.")}
KINDS_OF: dict[Model, dict[str, Any]] = {Unit: OWN_KINDS} | {
    base: {kind.model_fields["kind"].default: kind for kind in get_args(get_args(union)[0])}
    for base, union in ((Fault, AnyFault), (Action, AnyAction))
}
"""The tables that have a ``kind``. A fault is an action too, so it comes first."""


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(_cell(cell) for cell in line)} |" for line in lines)


def _cell(value: object) -> str:
    return _markdown(str(value)).replace("|", r"\|")


def _markdown(text: str) -> str:
    """One paragraph of a docstring. Outside code, ``<name>`` must not become HTML."""
    parts = " ".join(text.replace("``", "`").split()).split("`")
    return "`".join(part if n % 2 else part.replace("<", "&lt;") for n, part in enumerate(parts))


def _paragraphs(text: str | None) -> list[str]:
    return [_markdown(part) for part in (text or "").split("\n\n") if part.strip()]


def _codes(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


# Files


def _keys(name: str, model: Model, topic: str) -> Iterator[str]:
    yield f"# {name} file: all keys"
    yield (
        f"This page lists every key of this file. {topic} gives the general rules, with examples. "
        "A number is in the unit shown, unless its value [names another](../us-units.md). "
        "A share runs from 0 to 1."
    )
    yield "## Top level"
    yield from _section(model, "", {})


def what_if_file() -> Iterator[str]:
    return _keys("What-if", Scenario, "[What-if](../whatif.md#the-change)")


def exercise_file() -> Iterator[str]:
    return _keys("Exercise", ExerciseFile, "[Training](../training.md#write-an-exercise)")


def study_file() -> Iterator[str]:
    return _keys("Study", StudyFile, "[Searching layouts](../layouts.md)")


def plant_file() -> Iterator[str]:
    yield from _keys("Plant", Plant, "[The plant file](../plant-file.md)")
    yield "## Typical equipment"
    yield "A machine takes these values where its `equipment` gives none. They are assumed."
    keys = ("purchase", "maintenance_per_year", "motor_kw", "allocate_by")
    typical = {f"`{name}`": kind.TYPICAL for name, kind in OWN_KINDS.items()}
    typical |= {"A baler": Baler.TYPICAL, "Under `economics.equipment`": Equipment()}
    rows = ([name, *(_shown(getattr(own, key)) for key in keys)] for name, own in typical.items())
    yield table(["Machine", *(f"`{key}`" for key in keys)], rows)
    yield "## Splitter presets"
    yield "The share of each `family` that goes to `primary` ([sources](../models.md#splitter))."
    families = next(iter(PRESETS.values()))
    rows = ([f"`{f}`", *(_number(own[f]) for own in PRESETS.values())] for f in families)
    yield table(["Family", *(f"`{name}`" for name in PRESETS)], rows)
    yield "## Material library"
    yield (
        "The materials down to `rejects` were measured in kerbside recyclables. The others are "
        "from mixed waste, and many of their values are estimates "
        "([sources](../models.md#materials))."
    )
    rows = ([f"`{name}`", *row.values()] for name, row in LIBRARY.items())
    yield table(["Id", *(f"`{key}`" for key in LIBRARY["pet"])], rows)


def _section(model: Model, path: str, seen: dict[Model, str]) -> Iterator[str]:
    """A model's table of keys, and then the sections of the tables within it that are new."""
    schema = model.model_json_schema()
    rows, inner, kinds = [], [], KINDS_OF.get(model, {})
    if kinds and "kind" not in model.model_fields:
        names = ", ".join(f"[`{name}`](#{name})" for name in kinds)
        rows.append(["`kind`", "required", "", names, "Each kind has further keys."])
    for key, field in model.model_fields.items():
        own = schema["properties"][key]
        if _is_shared(model, key) or own.get("type") == "null":
            continue
        values = re.sub(r"^(\w+)( \(.*\))?, each a table", r"tables\2", _values(own, schema))
        if found := _table_within(field.annotation, f"{path}{key}"):
            within, place = found
            if within not in seen:
                seen[within] = place
                inner.append(within)
            anchor = re.sub(r"[^\w-]", "", seen[within]).lower()
            values = f"[{values}](#{anchor})"
        named, place = getattr(model, "ACTS_ON", None) or (None, None)
        meaning = f"The id of the {place}." if key == named else own["description"]
        if model is Tag and key in SIGNALS_WITH_KEY:
            signals = (
                s if s not in {*SIGNALS, *UNITS} else f"`{s}`" for s in SIGNALS_WITH_KEY[key]
            )
            meaning += f" For: {', '.join(signals)}."
        unit = unit_of(key).replace("/", "per ", unit_of(key).startswith("/"))
        values = values.replace(", each text", " of texts")
        rows.append([f"`{key}`", _default(field), unit, values, meaning])
    if rows:
        yield table(["Key", "Default", "Unit", "Values", "Meaning"], rows)
    for within in inner:
        place = seen[within]
        yield f"{'###' if path else '##'} `{place}`"
        yield from _paragraphs(inspect.cleandoc(within.__doc__ or ""))
        yield from _section(within, place.strip("[]") + ".", seen)
    for name, kind in kinds.items():
        yield f"### `{name}`"
        yield from _paragraphs(kind.__doc__)
        if ports := getattr(kind, "PORTS", ()):
            by_chute = "one for each chute, and " * (kind is Manual)
            yield f"Ports: {by_chute}{_codes(ports)}."
        yield from _section(kind, path, seen)


def _base(model: Model) -> Model:
    return next((base for base in KINDS_OF if issubclass(model, base)), model)


def _is_shared(model: Model, key: str) -> bool:
    """Whether the key of a kind is listed with those that all kinds have."""
    is_inherited = key in _base(model).model_fields and key not in inspect.get_annotations(model)
    return _base(model) is not model and (key == "kind" or is_inherited)


def _table_within(annotation: Any, path: str) -> tuple[Model, str] | None:
    """The model of a key's tables, and their heading in the file."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return _base(annotation), f"[{path}]"
    origin = get_origin(annotation)
    for argument in get_args(annotation):
        if found := _table_within(argument, f"{path}.ID" if origin is dict else path):
            return found[0], f"[{found[1]}]" if origin is tuple else found[1]
    return None


def _default(field: FieldInfo) -> str:
    """Empty where the meaning tells what happens without the key."""
    if field.is_required():
        return "required"
    value = field.default if field.default_factory is None else None
    if isinstance(value, tuple):
        return f"`{json.dumps(value)}`" if len(value) == 1 else ""
    return "" if value in (None, "") or isinstance(value, BaseModel) else _shown(value)


def _shown(value: object) -> str:
    return _number(value) if type(value) in (int, float) else f"`{json.dumps(value)}`"


def _values(node: dict[str, Any], schema: dict[str, Any]) -> str:
    """What a key may hold, from its JSON Schema."""
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    if "properties" in node or "oneOf" in node:
        return "a table"
    if choices := node.get("enum", [node["const"]] if "const" in node else None):
        return _codes(choices)
    forms = [form for form in node.get("anyOf", ()) if form.get("type") != "null"]
    if forms and "pattern" in forms[-1] and forms[0] == {"type": "number"}:  # Or with its unit.
        return _range("number", node)
    if forms:
        return "; or ".join(dict.fromkeys(_values(form, schema) for form in forms))
    match node.get("type"):
        case "number" | "integer" as kind:
            return _range(kind, node)
        case "array":
            items = node.get("items") or node["prefixItems"][0]
            return f"list{_most(node.get('maxItems'))}, each {_values(items, schema)}"
        case "object":
            each = node.get("additionalProperties")
            values = f", each {_values(each, schema)}" if isinstance(each, dict) else ""
            return f"table{_most(node.get('maxProperties'))}{values}"
        case "boolean":
            return "`true`, `false`"
    examples = {"date": "2026-11-26", "time": "06:00", "date-time": "2026-11-26T06:00:00Z"}
    return f'`"{examples[node["format"]]}"`' if node.get("format") in examples else "text"


def _most(count: int | None) -> str:
    return f" (up to {count:,})" if count else ""


def _range(kind: str, node: dict[str, Any]) -> str:
    """Bounds of 1e9 and more only keep sums finite, so they are left out."""
    low, above, high = (
        _number(node[key]) if abs(node.get(key, 1e9)) < 1e9 else None
        for key in ("minimum", "exclusiveMinimum", "maximum")
    )
    if high:
        span = f"{low} to {high}" if low else f"above {above}, up to {high}"
    else:
        span = f"{low} or more" if low else f"above {above}" if above else ""
    return f"integer, {span}" if kind == "integer" and span else span or kind


# Signals

MEANINGS = {
    "rate_tph": "A belt scale's rate. At an infeed, it gives the tonnes fed. Elsewhere, it "
    "corrects the [estimated](../estimator.md) flows.",
    "total_t": "A [totaliser](../tags.md#totalisers). It is used while `rate_tph` is unknown.",
    "composition": "Shares by material or [class](../tags.md#classes). It corrects the estimated "
    "composition, and so purity and recovery.",
    "running": "True or false. It stops the machine in the model, and gives its stops, its "
    "availability and its alarms.",
    "state": f"Used like `running`. One of {_codes(STATES)}, or a "
    "[code](../tags.md#state-and-fault-codes).",
    "level_pct": "The level of a buffer or a bunker. With `bunker_kg`, it also gives the bunker's "
    "content, for the forecast.",
    "bale_kg": "The weight of one bale. It corrects the product's tonnes.",
    "bale_count": "A [bale counter](../tags.md#a-balers-counter-recipe-and-scale). Counted bales "
    "replace modelled ones.",
    "recipe": "The product of the baler's next bales.",
    "current_a": "[Motor current](../tags.md#motor-current-and-power). It gives the machine's "
    "energy, and with `running_above` its run signal. It is trended.",
    "power_kw": "Motor power. It is used like `current_a`.",
    "position": "The gate's port in use. It is a [setting](#settings).",
    "audit": "The mass of each material or class in a sorted sample. It corrects the estimate, "
    "also for the past hours.",
    "energy_kwh": "The meter of the whole plant, so only `feed` has it. It replaces the estimated "
    "electricity in the cost.",
}


def signals() -> Iterator[str]:
    yield "# Signals"
    yield (
        "This page lists the values that the twin can use. A signal's name is `SOURCE/SIGNAL`, and "
        "its standard MQTT topic is `plant/<name>/SOURCE/SIGNAL`. The source is the id of an "
        "infeed (`feed` is the first), a unit, a baler or a product. [Tags](../tags.md) map your "
        "own names to these."
    )
    rows = (
        [f"`{name}`", ", ".join(kinds).replace("feed", "infeed"), _holds(name), MEANINGS[name]]
        for name, kinds in SIGNALS.items()
    )
    yield table(["Signal", "Sources", "A value is valid", "Meaning"], rows)
    yield (
        "A baler has the signals of a unit too. But no stream passes it, so its `rate_tph`, "
        "`total_t`, `composition` and `level_pct` are rejected. Any other number can be "
        "[stored and trended](../tags.md#other-analogue-values)."
    )
    yield "## Settings"
    yield (
        "Each control of a unit is a signal too. A reported value "
        "[overrides the plant file](../routes.md#settings-that-the-plant-reports) until the next "
        "one. The usual ranges are assumed. For a trommel, the range is 25 to 75 % of its critical "
        "speed, and not the one below."
    )
    rows = (
        [f"`{name}`", f"`{c.key}`", c.label, f"{c.low:g} to {c.high:g} {c.unit}", f"{c.step:g}"]
        for name, kind in OWN_KINDS.items()
        for c in kind.CONTROLS
    )
    yield table(["Kind of unit", "Signal", "Name on pages", "Usual range", "Step"], rows)
    yield "## Units that a tag may name"
    yield table(["Signal", "`unit`"], ([f"`{name}`", _codes(own)] for name, own in UNITS.items()))


def _holds(signal: str) -> str:
    if signal in (*EVENTS, *COUNTERS):
        return "once" if signal in EVENTS else "as a running total"
    seconds = Reading(0.0, "", signal, None).holds_for_s
    return "until the next" if seconds == float("inf") else f"for {seconds / 60:g} min"


# Commands


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "This page lists every command with its arguments and options. `twin COMMAND --help` "
        "prints the same. Bad input exits with 2."
    )
    # From the declarations, since the objects that Typer builds of them differ by version.
    topics = groupby(app.registered_commands, lambda command: command.rich_help_panel)
    links = ([t, ", ".join(f"[{n}](#twin-{n})" for n in map(_name, own))] for t, own in topics)
    yield table(["Topic", "Commands"], links)
    for command in app.registered_commands:
        function: Any = command.callback
        yield f"## `twin {_name(command)}`"
        yield from _paragraphs(command.help or inspect.getdoc(function))
        parameters = inspect.signature(function, eval_str=True).parameters.values()
        if rows := [_parameter(each) for each in parameters]:
            yield table(["Argument or option", "Default", "Meaning"], rows)


def _name(command: CommandInfo) -> str:
    return command.name or getattr(command.callback, "__name__", "")


def _parameter(parameter: inspect.Parameter) -> list[str]:
    kind, declared = get_args(parameter.annotation)
    usage = declared.metavar or "|".join(_choices(kind)) or parameter.name.upper()
    if isinstance(declared, OptionInfo):
        name = parameter.name.replace("_", "-")
        flag = declared.default if isinstance(declared.default, str) else None
        if kind is bool:
            usage = flag or f"--{name}/--no-{name}"
        else:
            usage = f"{flag or f'--{name}'} {usage}"
    default = getattr(parameter.default, "value", parameter.default)
    if default is parameter.empty:
        shown = "required"
    elif isinstance(default, Path | str) and default:
        shown = f"`{default.as_posix() if isinstance(default, Path) else default}`"
    else:
        shown = f"{default:g}" if type(default) in (int, float) else "on" * (default is True)
    notes = [declared.help or ""]
    notes += [f"At least {_number(declared.min)}."] if declared.min else []
    notes += [f"At most {_number(declared.max)}."] if declared.max else []
    return [f"`{usage}`", shown, " ".join(notes)]


def _choices(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind]
    return [choice for argument in get_args(kind) for choice in _choices(argument)]


def pages() -> dict[Path, str]:
    mark = f"<!-- Generated from the code. Do not edit: run {COMMAND} -->"
    return {
        FOLDER / f"{page.__name__.replace('_', '-')}.md": "\n\n".join([mark, *page()]) + "\n"
        for page in (plant_file, what_if_file, exercise_file, study_file, signals, commands)
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
