"""The plant's electricity meter."""

from dataclasses import dataclass


@dataclass
class Meter:
    """Books the rises of a running total that may be reset, or show 0 for a while."""

    last_kwh: float | None = None
    before_drop_kwh: float | None = None
    total_kwh: float = 0.0
    window_kwh: float = 0.0

    def take(self, count_kwh: float) -> None:
        last_kwh, before_kwh = self.last_kwh, self.before_drop_kwh
        self.last_kwh = count_kwh
        if last_kwh is None or count_kwh == last_kwh:
            return
        if count_kwh < last_kwh:
            self.before_drop_kwh = before_kwh or last_kwh
            return
        is_back = before_kwh is not None and count_kwh >= before_kwh
        rise_kwh = count_kwh - (before_kwh or 0.0) if is_back else count_kwh - last_kwh
        self.before_drop_kwh = None
        self.total_kwh += rise_kwh
        self.window_kwh += rise_kwh
