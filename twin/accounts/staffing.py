"""The mean number of pickers over a time in which that number changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass
class Staffing:
    """
    >>> staffing = Staffing()
    >>> staffing.add({"cabin": 4}, 600)
    >>> staffing.means({"cabin": 1}, 1200)
    {'cabin': 2.0}
    """

    paid_s: float = 0.0
    picker_s: dict[str, float] = field(default_factory=dict)

    def add(self, staff: Mapping[str, float], paid_s: float) -> None:
        self.paid_s += paid_s
        for name, pickers in staff.items():
            self.picker_s[name] = self.picker_s.get(name, 0.0) + pickers * paid_s

    def means(self, staff: Mapping[str, float], paid_s: float) -> dict[str, float]:
        """The mean pickers by cabin, after ``paid_s`` more seconds with ``staff``."""
        if (total_s := self.paid_s + paid_s) <= 0:
            return dict(staff)
        return {n: (self.picker_s.get(n, 0.0) + now * paid_s) / total_s for n, now in staff.items()}
