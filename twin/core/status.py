"""The present state, the forecast and the health of a twin, with the keys of ``twin status``.

See docs/series.md, docs/alarms.md and docs/data-folder.md for their meaning.
"""

from collections.abc import Mapping
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from twin.core.advice import AdviceResults
from twin.core.readings import Value
from twin.core.results import ReplayResults

Priority = Literal["high", "medium", "low"]
LineActivity = Literal["running", "stopped", "planned", "silent"]
AlarmState = Literal["unacknowledged", "acknowledged", "returned", "shelved"]
ACTIVE = ("unacknowledged", "acknowledged")
"""The states of an alarm whose cause is still there, and which is not shelved."""
ProblemCode = Literal[
    "not_running",
    "stuck",
    "disk",
    "mqtt",
    "silent",
    "data",
    "influx",
    "correction",
    "fault",
    "other",
]

LINE_ALARMS: dict[str, Priority] = {
    "stop": "high",
    "no_data": "high",
    "no_feed": "medium",
    "bunker": "medium",
    "purity": "medium",
    "overload": "medium",
    "recovery": "low",
    "scale": "low",
    "stuck": "low",
    "silent": "low",
}
"""The kinds of alarm that any line has, with their usual priority. Each kind of wear adds one."""


class QualityEstimate(TypedDict):
    """Purity and recovery, each with its 90 % interval."""

    purity: float | None
    purity_low: float | None
    purity_high: float | None
    recovery: float | None
    recovery_low: float | None
    recovery_high: float | None


class FormingBale(TypedDict):
    mass_kg: float
    purity: float | None
    materials_kg: dict[str, float]


class ProductStatus(QualityEstimate):
    rate_tph: float
    materials_kg: dict[str, float]
    bunker_kg: float | None
    level: float | None
    level_is_measured: bool
    forming: FormingBale | None


class UnitStatus(TypedDict):
    """A baler has only the first three keys."""

    state: str
    state_is_measured: bool
    stopped_since: float | None
    load_tph: NotRequired[float]
    level: NotRequired[float | None]
    level_is_measured: NotRequired[bool]
    wear: NotRequired[float | None]
    drift: NotRequired[dict[str, float] | None]
    on_standby: NotRequired[bool]
    is_bypassed: NotRequired[bool]
    position: NotRequired[str | None]
    settings: NotRequired[dict[str, float | str]]
    """Those that the plant reports."""


class InfeedStatus(TypedDict):
    feed_tph: float | None
    load_tph: float
    """The mean of the last minute."""
    composition: dict[str, float]


class LineStatus(TypedDict):
    state: LineActivity
    culprit: str | None
    is_overtime: NotRequired[bool]
    feed_tph: float
    feed_is_measured: bool
    usual_feed_tph: float
    composition: dict[str, float]
    composition_is_measured: bool
    infeeds: NotRequired[dict[str, InfeedStatus]]


class SensorStatus(TypedDict):
    value: Value | None
    ts: float
    state: Literal["ok", "silent", "stuck", "suspect"]


class Suspect(TypedDict):
    """Something that may have gone wrong, and where."""

    kind: str
    source: str


class Diagnosis(Suspect):
    """A scale that reads wrong, or a worn unit. ``kind`` is ``scale`` or the name of the wear."""

    size: float
    since: float
    rivals: list[Suspect]
    """Other causes that the data cannot rule out."""


class AlarmStatus(TypedDict):
    id: str
    source: str
    kind: str
    priority: Priority
    state: AlarmState
    since: float
    shelved_until: float | None
    title: str
    cause: str
    action: str


class LiveState(TypedDict):
    """The line at the newest reading. ``twin.tracking.status`` builds it."""

    ts: float
    basis: Literal["estimated", "model"]
    line: LineStatus
    products: dict[str, ProductStatus]
    units: dict[str, UnitStatus]
    sensors: dict[str, SensorStatus]
    findings: list[Diagnosis]
    alarms: list[AlarmStatus]


class ProductForecast(TypedDict):
    mass_t: list[float]
    """The least, the median and the most."""
    bales: list[float]
    full_in_s: float | None
    full_chance: float
    room_s: float | None
    miss_grade_chance: float | None


class Forecast(TypedDict):
    """What is still to come in this shift. ``twin.tracking.forecast`` builds it."""

    ts: float
    until: float
    runs: int
    feed_t: list[float]
    products: dict[str, ProductForecast]


class SparkplugHealth(TypedDict):
    nodes: dict[str, str]
    sequence_gaps: int
    rebirth_requests: int


class MqttHealth(TypedDict):
    broker: str
    connected: bool
    problem: str | None
    reconnects: int
    messages: int
    last_message_age_s: float | None
    qos0_messages: int
    stamped_on_arrival: int
    unmapped_values: int
    silent_tags: list[str]
    warnings: list[str]
    """Sentences on the broker and on what it sends."""
    sparkplug: NotRequired[SparkplugHealth]


class InfluxHealth(TypedDict):
    waiting: int
    last_error: str | None
    bad_lines: int
    last_bad_line: str | None


class Health(TypedDict):
    """Problems make the twin unhealthy. Warnings are for an engineer to look into."""

    ok: bool
    running: bool
    recording: bool
    """Only replays have written the folder, so nothing newer is due."""
    problems: list[str]
    problems_by_code: dict[ProblemCode, str]
    warnings: list[str]
    mqtt: MqttHealth | None
    influx: InfluxHealth | None
    updated_ts: float


class CorrectionStatus(TypedDict):
    """Until it is done, the figures are those from before the correction."""

    since_ts: float | None
    """From where the twin follows again. ``None`` is the beginning, or not yet known."""
    done: float
    """From 0 to 1."""
    problem: str | None
    """Why the last attempt failed."""
    included: int
    """The number of journal records whose corrections are included in the figures."""


class Status(ReplayResults):
    """``Pipeline.status`` builds it."""

    plant: str
    newest_ts: float | None
    now: LiveState | None
    """``None`` before the first reading."""
    health: NotRequired[Health]
    """An exercise has none."""
    forecast: NotRequired[Forecast]
    advice: NotRequired[AdviceResults]
    correction: NotRequired[CorrectionStatus]


def health_of(
    running: bool,
    problems: Mapping[ProblemCode, str | None],
    warnings: list[str],
    mqtt: MqttHealth | None,
    influx: InfluxHealth | None,
    updated_ts: float,
    recording: bool = False,
) -> Health:
    by_code = {code: problem for code, problem in problems.items() if problem}
    return {
        "ok": not by_code,
        "running": running,
        "recording": recording,
        "problems": list(by_code.values()),
        "problems_by_code": by_code,
        "warnings": warnings,
        "mqtt": mqtt,
        "influx": influx,
        "updated_ts": updated_ts,
    }


def status_json(status: Status) -> Mapping[str, object]:
    """As it is stored and printed, where ``now`` is empty before the first reading."""
    return {**status, "now": status["now"] or {}}
