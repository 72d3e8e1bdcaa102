"""The hours for which a calendar's shifts are paid, and those in which the line works."""

from twin.model.calendar import Calendar, Shift

WEEKS_PER_YEAR = 52


def paid_h_of(shift: Shift) -> float:
    start, end = (t.hour + t.minute / 60 + t.second / 3600 for t in (shift.start, shift.end))
    return (end - start) % 24 or 24.0


def working_h_of(calendar: Calendar, shift: Shift) -> float:
    length_h, paused_h, reached_h = paid_h_of(shift), 0.0, 0.0
    for pause in sorted(calendar.pauses, key=lambda pause: pause.after_min):
        ends_h = min((pause.after_min + pause.minutes) / 60, length_h)
        paused_h += max(ends_h - max(pause.after_min / 60, reached_h), 0.0)
        reached_h = max(reached_h, ends_h)
    return length_h - paused_h


def paid_h_per_year(calendar: Calendar) -> float:
    return WEEKS_PER_YEAR * sum(paid_h_of(s) * len(set(s.days)) for s in calendar.shifts)


def paid_h_per_day(calendar: Calendar) -> float:
    """The mean over the days on which a shift starts."""
    days = {day for shift in calendar.shifts for day in shift.days}
    return paid_h_per_year(calendar) / (WEEKS_PER_YEAR * len(days))


def shift_h(calendar: Calendar) -> float:
    """The mean length of a shift."""
    shifts_per_year = WEEKS_PER_YEAR * sum(len(set(s.days)) for s in calendar.shifts)
    return paid_h_per_year(calendar) / shifts_per_year


def working_share(calendar: Calendar) -> float:
    """The share of paid time outside planned pauses."""
    week_h = sum(working_h_of(calendar, s) * len(set(s.days)) for s in calendar.shifts)
    return WEEKS_PER_YEAR * week_h / paid_h_per_year(calendar)
