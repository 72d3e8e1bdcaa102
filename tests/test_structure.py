"""The rules of docs/architecture.md that an import check cannot see."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for folder in ("twin", "dashboard")
    for path in (ROOT / folder).rglob("*.py")
}


def files_with(pattern):
    return {path for path, text in SOURCE.items() if re.search(pattern, text)}


def test_only_the_engine_touches_its_arrays():
    users = files_with(r"\.(state|plant)_arrays\b")

    assert {Path(path).parent.as_posix() for path in users} == {"twin/engine"}


def test_only_the_pipeline_makes_a_tracker():
    assert files_with(r"(?<!class )\bTracker\(") == {"twin/tracking/pipeline.py"}


def test_no_package_reaches_up_into_the_dashboard_but_the_commands_that_serve_it():
    users = files_with(r"(from|import) twin\.dashboard")

    assert {path for path in users if path.startswith("twin/")} == {
        "twin/cli/dashboard.py",
        "twin/cli/train.py",
    }


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for text in SOURCE.values()
        for node in ast.parse(text).body
        if isinstance(node, ast.ClassDef)
    )

    assert [name for name, count in names.items() if count > 1] == []


def test_untyped_dictionaries_hold_only_toml_and_json_from_outside():
    assert files_with(r"\[str, Any\]") == {
        # The tables of a plant file, before they are checked or after they are edited.
        *(f"twin/model/{name}.py" for name in ("tomlfile", "plantfile", "checks", "plant")),
        *(f"twin/model/{name}.py" for name in ("tag_checks", "changes")),
        *(f"twin/model/units/{name}.py" for name in ("base", "ballistic", "gate", "manual")),
        "twin/planning/layouts/export.py",
        "twin/planning/validation/plants.py",
        # The tables and the settings of a what-if file.
        "twin/whatif/scenario.py",
        "twin/model/dotted.py",
        # The JSON of folder.json, a record, the series' documents and a snapshot.
        *(f"twin/stores/{name}.py" for name in ("folder_index", "journal", "sqlite", "book")),
        "twin/core/snapshot.py",
        "twin/feeds/influx_history.py",  # A row of InfluxDB's answer.
    }
