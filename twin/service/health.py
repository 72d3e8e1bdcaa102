"""Whether a running twin does its job, in sentences, and the log lines that say so once."""

import logging
import re
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from twin.core.readings import FEED
from twin.core.results import TagCounts
from twin.core.status import Health, InfluxHealth, MqttHealth, ProblemCode, health_of
from twin.feeds.times import iso
from twin.tracking.intake.tag_counts import mostly_lost
from twin.tracking.pipeline import Pipeline

log = logging.getLogger(__name__)

_REPEAT_AFTER_S = 3600.0
_COUNT = re.compile(r"(?<![\w/.])\d[\d,.]*")  # A warning stays the same one while these change.
_OUTCOMES: Final = ("used", "bad", "rejected")


class HealthMonitor:
    """Looks at the twin about once a second."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._counts = pipeline, pipeline.counts()
        self._fed_at = time.monotonic()
        self._is_silent = False
        self._began, self._recent = self._fed_at, deque([(self._fed_at, pipeline.tags())])
        """The counts by tag, as they were at some moments of the last ``silent_after_s``."""
        self._logged_at: dict[str, float] = {}

    def health(
        self,
        running: bool,
        mqtt: MqttHealth,
        influx: InfluxHealth | None,
        disk_problem: str | None,
        correction_problem: str | None,
        held_up: Path | None,
        of_notifier: Iterable[str] = (),
    ) -> Health:
        """``held_up`` is the SQLite file, while a reader keeps its log from emptying."""
        self._follow_counts()
        state, intake = self._pipeline.state, self._pipeline.intake
        cut_off = None if mqtt["connected"] else f"not connected to {mqtt['broker']}"
        problems: dict[ProblemCode, str | None] = {
            "disk": disk_problem,
            "mqtt": mqtt["problem"] or cut_off,
            "silent": self._silence(),
            "data": self._poor_data(mqtt),
            "influx": influx["last_error"] if influx else None,
            "correction": correction_problem and f"the correction has failed: {correction_problem}",
            "fault": state.faults.problem(state.ts),
        }
        warnings = []
        for source, off_s in intake.order.wrong_clocks().items():
            way = "ahead of" if off_s > 0 else "behind"
            warnings.append(f"the clock of {source} is {_span(abs(off_s))} {way} the others")
            self._warn(f"clock {source}", warnings[-1])
        if (ahead_ts := intake.order.ahead_from_ts()) is not None:
            warnings.append(
                f"the figures have reached {iso(intake.order.ts)}, which is in the future; if that "
                f"date was wrong, run `twin void all --from {iso(ahead_ts // 3600 * 3600 + 3600)}`"
            )
            self._warn("ahead", warnings[-1])
        for warning in *self._pipeline.warnings(), *mqtt["warnings"], *of_notifier:
            warnings.append(warning)
            self._warn(_COUNT.sub("", warning), warning)
        if held_up:
            warnings.append(
                f"another program holds a transaction open on {held_up}, so {held_up.name}-wal "
                "grows until the disk is full; close that reader"
            )
            self._warn("reader", warnings[-1])
        if mqtt["qos0_messages"]:
            warnings.append("some messages come with QoS 0, so the broker does not queue them")
        return health_of(running, problems, warnings, mqtt, influx, time.time())

    def silent_s(self) -> float:
        """How long no usable reading has come, or 0 while that is not too long."""
        return time.monotonic() - self._fed_at if self._is_silent else 0.0

    @contextmanager
    def entering(self) -> Iterator[None]:
        """An entry or a correction is no sign that the feed is alive."""
        self._follow_counts()
        yield
        self._counts["accepted"] = self._pipeline.counts()["accepted"]

    def _follow_counts(self) -> None:
        before, self._counts = self._counts, self._pipeline.counts()
        if self._counts["accepted"] > before["accepted"]:
            self._fed_at = time.monotonic()
        if (late := self._counts["late"]) > before["late"]:
            self._warn("late", f"readings came late: {late:,} wait for a correction")
        for cause, now in self._counts["causes"].items():
            if cause not in before["causes"] or now["count"] > before["causes"][cause]["count"]:
                self._warn(cause, f"rejected ({cause}, {now['count']:,} so far): {now['example']}")

    def _poor_data(self, mqtt: MqttHealth) -> str | None:
        """Most recent readings, or most of the feed scale's, are bad; or most tags are absent."""
        plant, now, tags = self._pipeline.plant, time.monotonic(), self._pipeline.tags()
        recent, span_s = self._recent, plant.live.silent_after_s
        if now > recent[-1][0] + span_s / 20:
            recent.append((now, tags))
        while len(recent) > 1 and recent[1][0] < now - span_s:
            recent.popleft()
        recent_counts = {
            name: _since(count, recent[0][1].get(name)) for name, count in tags.items()
        }
        lost = mostly_lost(recent_counts)
        scales = [
            n
            for n, c in recent_counts.items()
            if c["to"] in (f"{FEED}/rate_tph", f"{FEED}/total_t")
        ]
        is_unweighed = not any(recent_counts[name]["used"] and name not in lost for name in scales)
        is_mostly_bad = (
            sum(c["bad"] + c["rejected"] - c["used"] for c in recent_counts.values()) > 0
        )
        if lost and (is_mostly_bad or (is_unweighed and lost.keys() & scales)):
            worst = min(lost, key=lambda name: name not in scales)
            more = f", and {len(lost) - 1} more tags have lost most of theirs" * (len(lost) > 1)
            return f"lately, {lost[worst]}{more}"
        absent = [name for name in mqtt["silent_tags"] if name not in tags]
        if tags and now > self._began + span_s and 2 * len(absent) > len(plant.mapped_tags):
            share = f"{len(absent)} of {len(plant.mapped_tags)}"
            return f"{share} tags have never come, such as {absent[0]!r}"
        return None

    def _silence(self) -> str | None:
        silent_s = time.monotonic() - self._fed_at
        was_silent = self._is_silent
        self._is_silent = silent_s > self._pipeline.plant.live.silent_after_s
        problem = f"no usable reading for {_span(silent_s)}" if self._is_silent else None
        if problem and not was_silent:
            log.warning("%s", problem)
        elif was_silent and not problem:
            log.info("readings arrive again")
        return problem

    def _warn(self, subject: str, message: str) -> None:
        now = time.monotonic()
        if subject not in self._logged_at or now - self._logged_at[subject] >= _REPEAT_AFTER_S:
            self._logged_at[subject] = now
            log.warning("%s", message)


def _since(now: TagCounts, then: TagCounts | None) -> TagCounts:
    """Late readings are left out, since a correction will use them."""
    used, bad, rejected = (now[f] - (then[f] if then else 0) for f in _OUTCOMES)
    return now | {"used": max(used, 0), "bad": bad, "late": 0, "rejected": rejected}


def _span(seconds: float) -> str:
    for unit, unit_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
    return f"{seconds:.0f} s"
