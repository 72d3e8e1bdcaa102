"""Who is told what. Alarms come from a real pipeline, and the clock is the test's."""

import pytest

from tests.service.feed import PLANT, T0
from twin.core.readings import Reading
from twin.model.plantfile import parse_plant
from twin.service.notifying.letters import Letter
from twin.service.notifying.rules import Rules
from twin.stores.journal import Arrived, Imported
from twin.stores.notifications import NotificationState
from twin.tracking.pipeline import Pipeline

RECIPIENTS = """
[notify.lead]
url_env = "A"
[notify.manager]
url_env = "B"
unacknowledged_min = 10
[notify.office]
url_env = "C"
alarms = ["low"]
advice = true
report = true
"""
JAM = "two-stage: Rougher is clogged"
SHIFT_END_S = 7 * 3600  # T0 is 07:00 in Berlin.


def alarm(source="rougher", since_s=0, state="unacknowledged", priority="high"):
    texts = {"title": f"{source.capitalize()} is clogged", "cause": "Film.", "action": "Clear it."}
    own = {"source": source, "kind": "stop", "priority": priority, "state": state}
    return {"id": f"stop/{source}", "since": T0 + since_s, "shelved_until": None} | own | texts


def advice(*keys):
    gain = {"gain_per_h": 120.0, "low": 40.0, "high": 200.0, "reason": "It pays."}
    return {"advice": [gain | {"text": f"Change {key}.", "about": {key: 1.0}} for key in keys]}


class Desk:
    """It delivers at once, unless ``is_up`` is false. Times are seconds after ``T0``."""

    def __init__(self):
        self.plant, self.is_up = parse_plant(PLANT + RECIPIENTS), True
        self.rules = Rules(
            self.plant, NotificationState(), lambda ts: Letter(f"report {ts - T0:g}", [])
        )
        self.sent = {name: [] for name in self.plant.notify}

    def look(self, at_s, *alarms, wall_s=None, advice=None, is_heard=True):
        wall_ts = T0 + (at_s if wall_s is None else wall_s)
        if is_heard:
            self.rules.live_ts = T0 + at_s
        self.rules.update({"ts": T0 + at_s, "alarms": alarms}, advice, wall_ts)
        for name, sent in self.sent.items():
            if self.is_up and (message := self.rules.due(name, wall_ts)):
                sent.append((wall_ts - T0, message.write()))
                message.mark_sent(wall_ts)

    def follow(self, pipeline, record, wall_s=None):
        pipeline.apply(record)
        self.look(pipeline.ts - T0, *pipeline.now()["alarms"], wall_s=wall_s)

    def told(self, name):
        return [(at_s, letter.title) for at_s, letter in self.sent[name]]


@pytest.fixture
def desk():
    (desk := Desk()).look(0)
    return desk


def line(at_s, state):
    rate_tph = 6.0 + at_s % 7 / 10 if state == "running" else 0.0
    made = ("feed", "rate_tph", rate_tph), ("rougher", "state", state)
    return Imported([Reading(T0 + at_s, *each) for each in made])


@pytest.mark.parametrize(("acknowledged_s", "escalated"), [(600, []), (900, [(660, JAM)])])
def test_a_jam_gives_one_message_and_goes_further_if_nobody_answers(
    desk, acknowledged_s, escalated
):
    pipeline = Pipeline(desk.plant)
    for at_s in range(0, 3000, 30):
        if at_s == acknowledged_s:
            answer = Reading(T0 + at_s, "rougher", "acknowledge", "", "stop/rougher")
            pipeline.apply(Imported([answer]))
        desk.follow(pipeline, line(at_s, "clogged" if 60 <= at_s < 2700 else "running"))

    assert desk.told("lead") == [(60, JAM)]
    assert desk.told("manager") == escalated
    assert desk.told("office") == []


def test_a_flapping_alarm_is_sent_twice_an_hour_and_still_goes_further(desk):
    pipeline = Pipeline(desk.plant)
    for at_s in range(0, 3600, 30):
        desk.follow(pipeline, line(at_s, "clogged" if at_s % 60 else "running"))

    assert desk.told("lead") == [(30, JAM), (1830, JAM)]
    assert desk.told("manager") == [(630, JAM), (2430, JAM)]


def test_silence_is_told_and_goes_further_though_the_plants_time_stands_still(desk):
    desk.follow(pipeline := Pipeline(desk.plant), line(0, "running"))
    for silent_s in 7200, 7800:  # As at the start of a shift, after a night without readings.
        desk.follow(pipeline, Arrived([], T0 + silent_s, silent_s=silent_s), wall_s=silent_s)

    assert desk.told("lead") == [(7200, "two-stage: No readings reach the twin")]
    assert [at_s for at_s, _ in desk.told("manager")] == [7800]


def test_a_flood_gives_three_messages_and_then_one_in_five_minutes_with_all_the_rest(desk):
    alarms = []
    for at_s in range(10, 1000, 10):
        alarms.append(alarm(f"unit{at_s}", at_s))
        desk.look(at_s, *alarms)

    assert [at_s for at_s, _ in desk.told("lead")] == [10, 20, 30, 310, 610, 910]
    _, letter = desk.sent["lead"][-1]
    assert letter.title == "two-stage: Unit620 is clogged, and 29 more"
    assert letter.lines[10:] == ["More alarms, which the dashboard lists: 20"]


def test_a_long_outage_ends_in_one_message_on_what_still_matters_and_the_last_report(desk):
    desk.is_up = False
    for at_s in range(600, 86_400, 600):
        desk.look(at_s, alarm(f"unit{at_s}", at_s), advice=advice(f"key{at_s}"))
    desk.is_up = True
    for at_s in range(90_000, 90_005):
        desk.look(at_s, alarm(since_s=90_000), advice=advice())

    ((_, letter),) = desk.sent["lead"]
    assert letter.title == JAM
    assert letter.lines[-1].endswith("could not be sent in time, and are over: 143")
    assert desk.told("office") == [(90_000, f"report {SHIFT_END_S + 16 * 3600}")]


@pytest.mark.parametrize(
    ("state", "said"), [("acknowledged", ["acknowledged)"]), ("shelved", []), (None, ["over)"])]
)
def test_what_has_waited_says_how_it_stands_and_an_answer_stops_it_going_further(desk, state, said):
    desk.is_up = False
    for at_s in 10, 700:
        desk.look(at_s, alarm(since_s=10))
    assert desk.rules.due("manager", T0 + 700)
    desk.is_up = True
    desk.look(710, *[alarm(since_s=10, state=state)] * bool(state))

    assert [letter.lines[0].rpartition(", ")[2] for _, letter in desk.sent["lead"]] == said
    assert desk.told("manager") == []


def test_an_alarm_that_came_and_went_between_two_looks_is_told(desk):
    desk.look(5, alarm(since_s=2, state="returned"))
    desk.look(900, alarm(since_s=2, state="returned"))

    assert (desk.told("lead"), desk.told("manager")) == ([(5, f"{JAM} (over)")], [])


def test_a_correction_that_moves_an_alarm_neither_repeats_it_nor_delays_its_going_further(desk):
    desk.look(100, alarm(since_s=100))
    for at_s in 400, 700, 4000:
        desk.look(at_s, alarm(since_s=40))

    assert (desk.told("lead"), desk.told("manager")) == ([(100, JAM)], [(700, JAM)])


def test_an_alarm_from_a_correction_is_sent_only_if_live_readings_then_bear_it_out(desk):
    desk.look(500)
    for at_s in 501, 530, 561:
        desk.look(at_s, alarm(since_s=100), alarm("cleaner", 200, "returned"))

    assert desk.told("lead") == [(561, JAM)]


@pytest.mark.parametrize("how", [{"is_heard": False}, {"wall_s": 86_400}], ids=["file", "played"])
def test_nothing_is_sent_for_a_file_or_for_a_recording_that_is_played_to_the_broker(how):
    desk = Desk()
    for at_s in range(0, SHIFT_END_S + 1200, 600):
        alarms = alarm(since_s=600), alarm("cleaner", at_s, "returned")
        desk.look(at_s, *alarms * (at_s > 0), advice=advice("rate"), **how)

    assert desk.sent == {"lead": [], "manager": [], "office": []}


def test_advice_is_sent_when_it_is_new_and_at_most_once_an_hour(desk):
    for at_s, keys in (10, "a"), (600, "ab"), (3700, "a"), (3800, "ab"), (9000, "ab"):
        desk.look(at_s, advice=advice(*keys))

    assert [at_s for at_s, _ in desk.told("office")] == [10, 3800]
    assert desk.sent["office"][0][1].lines[:3] == [
        "Change a.",
        "It pays.",
        "Estimated gain: +120 USD an hour (+40 to +200)",
    ]
    assert desk.told("lead") == []


def test_a_plant_that_falls_silent_at_the_shifts_end_gets_its_report_once(desk):
    for wall_s in range(SHIFT_END_S, SHIFT_END_S + 1500, 100):
        desk.look(SHIFT_END_S - 5, wall_s=wall_s)

    assert desk.told("office") == [(SHIFT_END_S + 300, f"report {SHIFT_END_S}")]


def test_a_clock_that_was_set_back_holds_up_no_alarm(desk):
    desk.look(10, alarm(since_s=10), wall_s=3000)
    desk.look(20, alarm(since_s=10), alarm("cleaner", 20), wall_s=-86_400)
    desk.look(30, alarm(since_s=10), alarm("cleaner", 20), wall_s=-86_100)

    assert desk.told("lead")[1:] == [(-86_100, "two-stage: Cleaner is clogged")]
