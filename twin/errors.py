"""The one error that a user's input can cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that the twin cannot use. Each problem names its place and its cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that ``name`` is no known ``what``, and offer the nearest right name."""
    by_folded = {choice.casefold(): choice for choice in known}
    complaint = f"unknown {what} {name[:80]!r}"
    if nearest := get_close_matches(name[:80].casefold(), by_folded, n=1, cutoff=0.5):
        return f"{complaint}; did you mean {by_folded[nearest[0]]!r}?"
    if 0 < len(by_folded) <= 20:
        return f"{complaint}; choose from {', '.join(by_folded.values())}"
    return complaint
