"""The manual agrees with the code, and its links lead somewhere."""

import re
from pathlib import Path

from docs.scripts import reference
from twin.core.readings import SIGNALS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def test_the_reference_is_current():
    stored = {page: page.read_text(encoding="utf-8") for page in reference.FOLDER.iterdir()}

    assert stored == reference.pages(), f"run {reference.COMMAND}"


def test_the_reference_explains_only_signals_that_exist():
    assert reference.MEANINGS.keys() == SIGNALS.keys()


def test_each_link_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    broken = []
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT).as_posix()}: {name}#{anchor}")

    assert broken == []
