"""Readings to a broker, at the pace of their stamps."""

import logging
import threading
import time
from collections.abc import Iterable

from twin.core.errors import InputError
from twin.core.readings import ENTRIES, STALE_AFTER_S, TICKET, Reading, Rejected
from twin.feeds.mqtt.publisher import Publisher
from twin.model.plant import Plant
from twin.tracking.intake.shared import SharedSignals

log = logging.getLogger(__name__)


def publish(
    items: Iterable[Reading | Rejected],
    plant: Plant,
    broker_url: str,
    speed: float = 1.0,
    stop: threading.Event | None = None,
) -> int:
    """Publish at ``speed`` times real time, on the standard topics. Returns how many were sent.

    The stamps stay as they are. A silence is cut short once all values have gone stale.
    """
    if not speed > 0:
        raise InputError(f"--speed must be above 0, not {speed:g}")
    sent, unusable, due, last_ts = 0, 0, 0.0, None
    shared = SharedSignals(plant)  # The standard topic takes the sum of several tags.
    with Publisher(broker_url, plant) as publisher:
        for item in items:
            if isinstance(item, Rejected):
                unusable += 1
                if unusable == 1:
                    log.warning("leaving out what cannot be used, such as %s", item.detail)
                continue
            if item.signal in ENTRIES and item.signal not in ("audit", TICKET):  # No topic.
                continue
            if last_ts is None:
                due, last_ts = time.monotonic(), item.ts
            elif item.ts > last_ts:
                due, last_ts = due + min(item.ts - last_ts, STALE_AFTER_S) / speed, item.ts
            while (wait_s := due - time.monotonic()) > 0 and not (stop and stop.is_set()):
                time.sleep(min(wait_s, 0.1))
            if stop and stop.is_set():
                break
            publisher.publish(shared.take(item) if item.tag else item)
            sent += 1
    return sent
