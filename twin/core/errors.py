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


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that ``name`` is most likely a misspelling of, if any is close."""
    by_folded = {choice.casefold(): choice for choice in known}
    close = get_close_matches(name[:80].casefold(), by_folded, n=1, cutoff=0.5)
    return by_folded[close[0]] if close else None


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that ``name`` is no known ``what``, and offer the nearest right name."""
    choices = list(dict.fromkeys(known))
    complaint = f"unknown {what} {name[:80]!r}"
    if (meant := nearest(name, choices)) is not None:
        return f"{complaint}; did you mean {meant!r}?"
    if 0 < len(choices) <= 20:
        return f"{complaint}; choose from {', '.join(choices)}"
    return complaint
