"""Turn the errors of pydantic into messages for the author of a TOML file."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from twin.core.errors import nearest, unknown
from twin.core.measures import key_advice, quantity_problem
from twin.model.spec import KeyPath, Problem

MAX_PROBLEMS = 100
_MISSING = "is missing"


def explained(model: type[BaseModel], data: object, error: ValidationError) -> Iterator[Problem]:
    """One problem for each mistake, and none for what only follows from another."""
    details = error.errors(include_url=False)[: 2 * MAX_PROBLEMS]
    paths = [_path(data, detail["loc"], detail["type"] == "missing") for detail in details]
    problems: dict[KeyPath, list[str]] = {}
    misspelt = set()
    for detail, path in zip(details, paths, strict=True):
        kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
        if kind.endswith("_type") or kind == "too_short":
            # Of a key that may be one thing or another, only the reading that got furthest counts.
            others = [(d["type"], p) for d, p in zip(details, paths, strict=True)]
            deeper = any(p[: len(path)] == path != p for _, p in others)
            nearer = any(p == path and not t.endswith("_type") and t != kind for t, p in others)
            if deeper or nearer:
                continue
        key = next((part for part in reversed(path) if isinstance(part, str)), "")
        if kind == "extra_forbidden":
            keys = _keys_at(model, detail["loc"][:-1])
            misspelling = nearest(key, keys), unknown("key", key, keys)
            meant, message = key_advice(key, given, keys) or misspelling
            misspelt.add((*path[:-1], meant))
        elif (
            kind == "float_type"
            and isinstance(given, str)
            and (why := quantity_problem(key, given))
        ):
            message = why
        elif kind in ("missing", "union_tag_not_found"):
            path, message = path if kind == "missing" else (*path, "kind"), _MISSING
        elif kind == "union_tag_invalid":
            kinds = re.findall(r"'([^']*)'", context["expected_tags"])
            path, message = (*path, "kind"), unknown("kind", context["tag"], kinds)
        elif kind == "literal_error" and isinstance(given, str) and "'" in context["expected"]:
            message = unknown("choice", given, re.findall(r"'([^']*)'", context["expected"]))
        elif kind == "value_error":
            message = str(context["error"])
        else:
            shown = "" if isinstance(given, dict | list) else f", not {shown_value(given)}"
            message = _plainly(detail["msg"]) + shown
            if isinstance(given, float) and isinstance(typed := _at(data, path), str):
                message += f" (which is {typed!r})"
        if kind.endswith("_type") and path in problems and message not in problems[path]:
            other_type = problems[path].pop().partition(", not ")[0]
            message = other_type + message.replace("must be", " or")
        problems.setdefault(path, []).append(message)
    for path, messages in problems.items():
        yield from ((path, m) for m in messages if m != _MISSING or path not in misspelt)


def shown_value(value: object) -> str:
    """A value as the file spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number this long"
    return (repr(value) if isinstance(value, str) else str(value))[:60]


def _plainly(message: str) -> str:
    message = re.sub(r"^\w+ should", "must", message).replace(" after validation", "")
    message = re.sub(r"a valid dictionary.*", "a table", message).replace("valid tuple", "list")
    message = re.sub(r"a valid boolean.*", "true or false", message)
    message = message.replace("a valid string", "text in quotes").replace("a valid ", "a ")
    message = message.replace("less than or equal to", "at most").replace("a integer", "an integer")
    return message.replace("greater than or equal to", "at least").replace("1" + "0" * 12, "1e12")


def _path(data: Any, location: KeyPath, missing: bool) -> KeyPath:
    """A pydantic location, without the names of the types that it tried."""
    path = []
    for depth, part in enumerate(location, start=1):
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        is_tag = isinstance(data, dict) and data.get("kind") == part and depth < len(location)
        if in_list or (isinstance(data, dict) and part in data and not is_tag):
            path.append(part)
            data = data[part]
        elif missing and depth == len(location):
            path.append(part)
    return tuple(path)


def _at(data: Any, path: KeyPath) -> object:
    for part in path:
        data = data[part]
    return data


def _keys_at(model: type[BaseModel], location: KeyPath) -> list[str]:
    """The keys of the table that a pydantic location leads to."""

    def models_in(annotation: object) -> list[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return [annotation]
        return [found for argument in get_args(annotation) for found in models_in(argument)]

    candidates = [model]
    for part in location:
        tagged = [
            m for m in candidates if getattr(m.model_fields.get("kind"), "default", 0) == part
        ]
        fields = [m.model_fields[str(part)] for m in candidates if part in m.model_fields]
        inner = [found for field in fields for found in models_in(field.annotation)]
        candidates = tagged or (inner if len(candidates) == 1 else []) or candidates
    return [field.alias or key for m in candidates for key, field in m.model_fields.items()]
