"""The twin's own MQTT topics, under ``twin/<name>/``. See docs/alarms.md."""

import time
from collections.abc import Mapping

from twin.core.advice import AdviceResults
from twin.core.status import Forecast, LiveState
from twin.feeds.mqtt.publisher import Publisher

FORMAT = 1
_ESTIMATES = ("ts", "basis", "line", "products", "units")
_ESTIMATES_EVERY_S = 10.0
_REPEAT_EVERY_S = 60.0


class MqttOutput:
    """Each message is retained and whole, so one that is lost is replaced by the next."""

    def __init__(self, publisher: Publisher, plant_name: str) -> None:
        self._publisher, self._prefix = publisher, f"twin/{plant_name}/"
        self._sent: dict[str, tuple[float, object]] = {}

    def publish(
        self, now: LiveState | None, forecast: Forecast | None, advice: AdviceResults | None = None
    ) -> None:
        if not now:
            return
        ts, alarms = now["ts"], now["alarms"]
        self._send("alarms", {"ts": ts, "alarms": alarms}, content=alarms)
        if forecast:
            self._send("forecast", forecast, content=forecast)
        if advice:
            self._send("advice", advice, content=advice)
        estimates = {key: part for key, part in now.items() if key in _ESTIMATES}
        self._send("estimates", estimates, content=ts, at_most_every_s=_ESTIMATES_EVERY_S)

    def warnings(self) -> list[str]:
        return list(self._publisher.warnings.values())

    def _send(
        self, topic: str, body: Mapping[str, object], content: object, at_most_every_s: float = 0.0
    ) -> None:
        if topic in self._sent:
            sent_at, last_content = self._sent[topic]
            wait_s = _REPEAT_EVERY_S if content == last_content else at_most_every_s
            if time.monotonic() < sent_at + wait_s:
                return
        message = {"format": FORMAT, **body}
        if self._publisher.publish_json(self._prefix + topic, message, retain=True):
            self._sent[topic] = time.monotonic(), content
