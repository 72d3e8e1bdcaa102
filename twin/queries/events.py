"""The stops, bales, audits and alarms of one period, newest first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

from twin.accounts.bales import graded
from twin.core.bale import Bale
from twin.core.stop import Stop
from twin.model.plant import Plant
from twin.queries.periods import ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.queries.records import AlarmRecord, AuditRecord, Row
from twin.stores.protocol import SeriesStore, rows_of
from twin.stores.renamed import under_ids_of

_EARLIER_EVENTS = 2000  # So many before a period are searched for one that reaches into it.


class Events:
    """``newest_ts`` is the time of the newest reading. ``last`` limits a list to its newest."""

    def __init__(
        self,
        plant: Plant | PlantHistory,
        series: SeriesStore,
        period: ReportPeriod,
        newest_ts: float,
    ) -> None:
        self._history = PlantHistory.of(plant) if isinstance(plant, Plant) else plant
        series = under_ids_of(self._history.last, series)
        self.series, self.period, self.newest_ts = series, period, newest_ts
        self.spans = self._history.within(period.start, period.end)
        self._read = cache(lambda *asked: rows_of(series.read(*asked))[::-1])

    def _events(self, measurement: str, source: str | None, last: int | None) -> Sequence[Row]:
        return self._read(measurement, self.period.start, self.period.end, source, last)

    def _earlier(self, measurement: str, marked_by: str) -> Sequence[Row]:
        """Each source's last event before the period, newest first. It may reach into it."""
        frame = self.series.read(measurement, None, self.period.start, None, _EARLIER_EVENTS)
        if marked_by not in frame or self.period.start > self.newest_ts:
            return []
        return rows_of(frame.dropna(subset=marked_by).drop_duplicates("source", keep="last"))[::-1]

    def stops(self, last: int | None = None) -> list[Stop]:
        """Those that began in the period."""
        return [stop for row in self._events("stop", None, last) if (stop := Stop.from_row(row))]

    def overlapping_stops(self, last: int | None = None) -> list[Stop]:
        """Also those that began before the period, and reach into it."""
        return [*self.stops(last), *self._stops_carried_in]

    @cached_property
    def _stops_carried_in(self) -> list[Stop]:
        stops = filter(None, map(Stop.from_row, self._earlier("stop", "state")))
        return [stop for stop in stops if stop.end > self.period.start]

    def bales(self, product: str | None = None, last: int | None = None) -> list[Bale]:
        bales = [Bale.from_row(row) for row in self._events("bale", product, last)]
        return list(map(self._repriced, bales)) if self._is_repriced else bales

    @cached_property
    def _is_repriced(self) -> bool:
        return self._history.is_repriced(self.period.start, self.period.end)

    def _repriced(self, bale: Bale) -> Bale:
        plant = next((s.plant for s in self.spans if bale.ts < s.end), self.spans[-1].plant)
        if not (bale.materials_kg and (spec := plant.products.get(bale.product))):
            return bale
        return replace(bale, price=graded(spec, bale).price)

    def audits(self, product: str | None = None, last: int | None = None) -> list[AuditRecord]:
        return [AuditRecord.from_row(row) for row in self._events("audit", product, last)]

    def audits_before(self, ts: float, product: str, last: int) -> list[AuditRecord]:
        """Of any period, newest first."""
        return [AuditRecord.from_row(row) for row in self._read("audit", None, ts, product, last)]

    def alarms(self, last: int | None = None) -> list[AlarmRecord]:
        """Those that were raised in the period."""
        return [AlarmRecord.from_row(row) for row in self._events("alarm", None, last)]

    def overlapping_alarms(self, last: int | None = None) -> list[AlarmRecord]:
        """Also those that were raised before the period, and were still on at its start."""
        return [*self.alarms(last), *self.alarms_carried_in]

    @cached_property
    def alarms_carried_in(self) -> list[AlarmRecord]:
        alarms = map(AlarmRecord.from_row, self._earlier("alarm", "title"))
        return [alarm for alarm in alarms if alarm.state_at(self.period.start)]


def latest_bales(series: SeriesStore, product: str, last: int) -> list[Bale]:
    """Of any period, newest first."""
    rows = rows_of(series.read("bale", None, None, product, last))
    return list(map(Bale.from_row, reversed(rows)))
