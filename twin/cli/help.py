"""How ``--help`` looks: commands under headings, and no names of Python types."""

import inspect
import re
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

GROUPS = {
    "See it run": ["demo"],
    "Model your plant": ["new", "check", "balance", "simulate", "calibrate", "schema", "validate"],
    "Connect it": ["discover", "live", "replay", "emulate", "notify", "secrets"],
    "Operate it": ["dashboard", "status", "report", "accuracy", "export", "users"],
    "Suppliers, stock and the month": ["suppliers", "stock", "stocktake", "certificate", "month"],
    "Correct the record": [
        *("import", "entries", "withdraw", "amend", "approve"),
        *("reweigh", "void", "rescale", "zeroed", "overhauled"),
    ],
    "Keep the data safe": ["backup", "restore", "verify", "repair"],
    "Ask what if": ["advise", "whatif", "optimize", "cost", "fuel"],
    "Train operators": ["train", "exercise", "course"],
}
"""The commands as ``twin --help`` lists them."""


def _without_types(params: list[Any]) -> list[Any]:
    """Where an option names no value, and beside each argument, Typer would show its type."""
    for param in params:
        shown = param.metavar if param.param_type_name == "option" else None
        param.display_type_rich = lambda ctx, shown=shown: shown
    return params


class _PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [re.sub("[{}]", "", piece) for piece in super().collect_usage_pieces(ctx)]


def arrange_help(app: typer.Typer) -> None:
    """Call it when all commands are registered."""
    by_name = {c.name or getattr(c.callback, "__name__", ""): c for c in app.registered_commands}
    for command in by_name.values():
        # The terminal's width breaks the lines, not the docstring's.
        command.help = re.sub(r"(?<!\n)\n(?!\n)", " ", inspect.getdoc(command.callback) or "")
        command.cls = _PlainCommand
    listed = []
    for heading, names in GROUPS.items():
        for name in names:
            by_name[name].rich_help_panel = heading
            listed.append(by_name.pop(name))
    app.registered_commands = [*listed, *by_name.values()]
    app.info.cls = _PlainGroup
