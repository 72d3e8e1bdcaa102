"""Gateways' own forms. Each gives its right readings, or a message that names the cause."""

import json

import pytest

from tests.wire import T0, T0_MS, plant_with
from twin.core.readings import Reading
from twin.feeds.decoder import Decoder
from twin.feeds.mqtt.discover import Survey
from twin.feeds.mqtt.link import Message
from twin.feeds.numbers import UnreadableError
from twin.feeds.quality import Flag
from twin.feeds.samples import TagValue

NOW = T0 + 200
ISO = [f"2026-03-02T06:0{minute}:00.0000000Z" for minute in range(3)]
BAD_SENSOR, NO_LINK = 0x808C0000, 0x80310000


def tag(name, more="", to="feed/rate_tph"):
    return f"[tags.{json.dumps(name)}]\nto = {to!r}\n{more}\n"


def shape(**keys):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return '[[mqtt.shapes]]\ntopic = "gw"\n' + "".join(lines)


def read(toml, *messages, topic="gw"):
    """Each reading as its second and its value, each rejection as its text, and the warnings."""
    decoder, items = Decoder(plant_with(toml)), []
    for message in messages:
        own, body = message if isinstance(message, tuple) else (topic, message)
        payload = body if isinstance(body, str) else json.dumps(body)
        items += decoder.decode(own, payload.encode(), NOW)
    found = [(i.ts - T0, i.value) if isinstance(i, Reading) else f"{i[0]}: {i[1]}" for i in items]
    return found + decoder.warnings()


def telegraf(minute, quality, tags=None, **fields):
    point = {
        "fields": fields | {"Quality": quality},
        "name": "opcua",
        "timestamp": T0 + 60 * minute,
    }
    return point | {"tags": tags or {"host": "edge", "id": "ns=3;s=FeedRate"}}


def pubsub(minute, **value):
    payload = {"FeedRate": value | {"SourceTimestamp": ISO[minute]}}
    return {"MessageType": "ua-data", "Messages": [{"Timestamp": ISO[2], "Payload": payload}]}


def publisher(minute, **value):
    spare = {"StatusCode": {"Symbol": "BadNoCommunication", "Code": NO_LINK}}
    return [
        {"DisplayName": "Spare", "Value": spare},
        {"DisplayName": "FeedRate", "Value": value | {"SourceTimestamp": ISO[minute]}},
    ]


def node_opcua(minute, value, code):
    variant = {"dataType": "Double", "arrayType": "Scalar", "value": value}
    return {"value": variant, "statusCode": {"value": code}, "sourceTimestamp": ISO[minute]}


TELEGRAF = [
    telegraf(0, "The operation succeeded. StatusGood (0x0)", FeedRate=6.0),
    telegraf(1, "Communication has been lost. StatusBadNoCommunication (0x80310000)"),
    telegraf(2, "OK (0x0)", FeedRate=6.5),
]
PUBSUB = [
    pubsub(0, Value=6.0),
    pubsub(1, Value=42.0, Status={"Code": BAD_SENSOR, "Symbol": "BadSensorFailure"}),
    pubsub(2, Value=6.5),
]
PUBLISHER = [
    publisher(0, Value=6.0),
    publisher(1, StatusCode={"Symbol": "BadNoCommunication", "Code": NO_LINK}),
    publisher(2, Value=6.5),
]
VALUES = list(enumerate([(6.0, True), (42.0, False), (6.5, True)]))
FORMS = {
    "Telegraf JSON": (tag("fields.FeedRate"), TELEGRAF),
    "Telegraf JSON, by the field": (tag("FeedRate"), TELEGRAF),
    "Telegraf batch": (tag("metrics.fields.FeedRate"), [{"metrics": TELEGRAF}]),
    "Telegraf with a named flag": (tag("FeedRate", 'quality = "Quality"'), TELEGRAF),
    "Telegraf with a shape": (
        shape(time="timestamp", quality="fields.Quality", good=["fine"]) + tag("fields.FeedRate"),
        [telegraf(n, "fine" if ok else "OK (0x0)", FeedRate=v) for n, (v, ok) in VALUES],
    ),
    "Telegraf line protocol": (
        tag("FeedRate"),
        [
            f'opcua,host=edge\\ 1 FeedRate={v},Quality="{"OK (0x0)" if ok else "Bad"}" '
            f"{int(T0) + 60 * n}000000000\n"
            for n, (v, ok) in VALUES
        ],
    ),
    "OPC UA PubSub": (tag("Messages.Payload.FeedRate"), PUBSUB),
    "OPC UA PubSub with a named flag": (
        tag("Messages.Payload.FeedRate", 'quality = "Messages.Payload.FeedRate.Status.Symbol"'),
        PUBSUB,
    ),
    "OPC UA PubSub, reversible": (
        tag("Messages.Payload.FeedRate"),
        [
            pubsub(n, Value={"Type": 11, "Body": v}, **({} if ok else {"Status": BAD_SENSOR}))
            for n, (v, ok) in VALUES
        ],
    ),
    "OPC Publisher": (tag("FeedRate"), PUBLISHER),
    "OPC Publisher with a shape": (
        shape(
            name="DisplayName",
            value="Value.Value",
            time="Value.SourceTimestamp",
            quality="Value.StatusCode.Symbol",
        )
        + tag("FeedRate"),
        PUBLISHER,
    ),
    "node-opcua": (tag("gw"), [node_opcua(n, v, 0 if ok else NO_LINK) for n, (v, ok) in VALUES]),
    "Kepware, with no value while bad": (
        tag("Rate"),
        [
            {
                "values": [
                    {"id": "Rate", "q": ok, "t": T0_MS + 60_000 * n} | ({"v": v} if ok else {})
                ]
            }
            for n, (v, ok) in VALUES
        ],
    ),
    "Ignition 8": (
        tag("gw"),
        [
            {"value": v, "quality": "Good" if ok else "Error_TypeConversion", "timestamp": ISO[n]}
            for n, (v, ok) in VALUES
        ],
    ),
    "HighByte": (
        tag("FeedRate"),
        [
            {"_name": "Line1", "_model": "Line", "_timestamp": T0_MS + 60_000 * n, "FeedRate": v}
            | {"_quality": "Good" if ok else "Bad"}
            for n, (v, ok) in VALUES
        ],
    ),
    "PI Web API": (
        tag("Items"),
        [
            {
                "Items": [
                    {"Timestamp": ISO[n], "Good": ok, "Questionable": False}
                    | {
                        "Value": v
                        if ok
                        else {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}
                    }
                    for n, (v, ok) in VALUES
                ]
            }
        ],
    ),
    "AWS IoT SiteWise": (
        tag("propertyValues"),
        [
            {
                "propertyValues": [
                    {
                        "value": {"doubleValue": v},
                        "timestamp": {"timeInSeconds": T0 + 60 * n, "offsetInNanos": 0},
                        "quality": "GOOD" if ok else "UNCERTAIN",
                    }
                    for n, (v, ok) in VALUES
                ]
            }
        ],
    ),
    "A flag of success": (
        tag("Rate"),
        [{"tagName": "Rate", "value": v, "ts": ISO[n], "success": ok} for n, (v, ok) in VALUES],
    ),
    "An error in the place of the value": (
        tag("Rate"),
        [
            {"ts": ISO[n], "tags": [{"name": "Rate"} | ({"value": v} if ok else {"error": 3002})]}
            for n, (v, ok) in VALUES
        ],
    ),
    "A time and a flag beside each value": (
        tag("Rate"),
        [
            {"time": ISO[2], "Rate": v, "Rate_ts": ISO[n], "Rate_q": 192 if ok else 24, "Level": 3}
            for n, (v, ok) in VALUES
        ],
    ),
    "A tag's own codes": (
        tag("gw", "good = [0]"),
        [{"ts": ISO[n], "value": v, "quality": int(not ok)} for n, (v, ok) in VALUES],
    ),
    "A flag that comes only with bad values": (
        tag("Rate", 'quality = "Fault"\ngood = [0]'),
        [{"ts": ISO[n], "Rate": v} | ({} if ok else {"Fault": 7}) for n, (v, ok) in VALUES],
    ),
    "A flag that comes alone, on another topic": (
        tag("gw", 'quality = "scale/ok"'),
        [
            {"ts": ISO[0], "value": 6.0},
            ("scale/ok", {"ts": ISO[1], "value": False}),
            ("scale/ok", {"ts": ISO[2], "value": True}),
            {"ts": ISO[2], "value": 6.5},
        ],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_bad_status_ends_its_own_value_and_no_other(form):
    toml, messages = FORMS[form]

    assert read(toml, *messages) == [(0, 6.0), (60, None), (120, 6.5)]


@pytest.mark.parametrize(
    "form",
    [name for name, (toml, _) in FORMS.items() if toml.endswith("'\n\n") and "shapes" not in toml],
)
def test_the_name_that_discover_lists_reads_the_same(form):
    messages, survey = FORMS[form][1], Survey(None)
    for body in messages:
        payload = body if isinstance(body, str) else json.dumps(body)
        survey.take(Message("gw", payload.encode(), NOW, False, None))

    (name,) = (heard["name"] for heard in survey.results("")["names"] if heard["sample"] == 6.5)

    assert read(tag(name), *messages) == [(0, 6.0), (60, None), (120, 6.5)]


@pytest.mark.parametrize(
    ("quality", "keys", "note"),
    [(192, "", None), (24, "", "bad quality"), (24, "good = [24]", None)],
)
def test_discover_notes_a_bad_quality_flag(quality, keys, note):
    survey = Survey(plant_with(f'[mqtt]\ntopics = ["gw"]\n[tags.gw]\nto = "feed/rate_tph"\n{keys}'))
    payload = json.dumps({"ts": NOW, "value": 6.5, "quality": quality}).encode()
    survey.take(Message("gw", payload, NOW, False, None))

    assert [heard["note"] for heard in survey.results("")["names"]] == [note]


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("quality", [192, "216", 128, 1, True, "Good", "GOOD_LOCAL_OVERRIDE", "0xC0", 262336], []),
        ("quality", ["Bonne", None, "", {}], [0, 24, 64, 516, -2147483136, False, "Bad [Comm]"]),
        ("statuscode", [0, 0x960000, "0x00000000"], [0x40000000, BAD_SENSOR, "0x808C0000"]),
        ("status", [0, {"Symbol": "Good"}], [{"Code": NO_LINK}, "UncertainLastUsableValue"]),
        ("qc", [2, 3], [0, 1]),
    ],
)
def test_quality_codes_differ_by_protocol(key, good, bad):
    assert [code for code in good + bad if Flag(code, key).is_good()] == good


@pytest.mark.parametrize("code", ["Dobra", 4711, 1.5, [192]])
def test_an_unknown_code_is_named_and_never_guessed(code):
    (said,) = read(tag("gw"), {"ts": T0, "value": 6, "q": code})

    assert said.startswith("unknown quality") and str(code) in said and "good = " in said
    with pytest.raises(UnreadableError):
        Flag(code).is_good()


def test_a_plain_status_may_be_the_machines_own():
    value, said = read(tag("gw"), {"ts": T0, "value": 6, "status": 3})
    stop = {"ts": T0, "value": False, "status": "Fault"}

    assert value == (0, 6) and "status '3' is not understood" in said
    assert read(tag("gw", "good = [1]"), {"ts": T0, "value": 6, "status": 3}) == [(0, None)]
    assert read(tag("gw", to="rougher/running"), stop) == [(0, False)]


def test_a_tag_that_is_mostly_bad_and_a_flag_that_never_comes_are_said():
    messages = [{"ts": T0 + n, "value": 6, "quality": 0} for n in range(3)]

    *values, mostly_bad, unheard = read(tag("gw", 'quality = "ScaleOk"'), *messages)

    assert values == [(0, None), (1, None), (2, None)]
    assert "quality '0' means bad" in mostly_bad and "'ScaleOk', which never arrived" in unheard


def test_a_flag_that_is_sent_when_it_changes_stands_until_then():
    sent = [
        {"Ok": True, "Rate": 6},
        {"Ok": False, "Rate": 0},
        {"Rate": 1},
        {"Ok": True},
        {"Rate": 7},
    ]

    values = read(tag("Rate", 'quality = "Ok"'), *(m | {"ts": T0 + n} for n, m in enumerate(sent)))

    assert values == [(0, 6), (1, None), (2, None), (4, 7)]


def test_a_historical_flag_leaves_live_values_alone():
    decoder = Decoder(plant_with(tag("Rate", 'quality = "Ok"')))

    decoder.read([TagValue("G/N", "Ok", False, T0 - 900, historical=True)], NOW)

    assert decoder.read([TagValue("G/N", "Rate", 7.0, T0)], NOW)[0].value == 7.0


def test_an_item_that_cannot_be_read_costs_only_itself():
    toml = shape(name="n", value="v", time="at") + tag("Rate") + tag("Out", to="residue/rate_tph")
    batch = [{"v": 1}, {"n": "Out", "at": T0}, {"n": "Spare"}, {"n": "Rate", "v": 6, "at": T0}]

    nameless, valueless, good = read(toml, batch)

    assert "has no 'n'" in nameless and "gw:Out: an item has no 'v'" in valueless
    assert good == (0, 6)


# Identity


def scales(line, minute):
    return f"scales,line={line} rate={2 + 4 * line} {int(T0) + 60 * minute}"


@pytest.mark.parametrize(
    ("name", "messages", "cause"),
    [
        (
            "rate",
            [f"{scales(1, 0)}\n{scales(2, 0)}"],
            "'gw:scales,line=1/rate' and 'gw:scales,line=2",
        ),
        ("rate", [scales(n % 2, n) for n in range(4)], "'gw:scales,line=0/rate' and"),
        ("Rate", [(f"line{n % 2}", {"Rate": n, "ts": T0 + n}) for n in range(4)], "'line1:Rate'"),
        ("a.rate", [{"device": "AB"[n % 2], "a": {"rate": n}} for n in range(4)], "'A' and 'B'"),
        ("gw", [[{"sensor": s, "value": 6, "ts": T0} for s in "ab"]], "'a' and 'b'"),
        ("gw", [{"id": f"WT{n % 2}", "value": n, "ts": T0 + n} for n in range(4)], "'WT1'"),
    ],
)
def test_two_series_never_fold_into_one(name, messages, cause):
    *_, one, other = read(tag(name), *messages)

    assert one.startswith("two series") and other.startswith("two series")
    assert cause in one + other


def test_a_topics_tag_outranks_that_of_its_only_field():
    decoder = Decoder(plant_with(tag("rate") + tag("out", to="residue/rate_tph")))

    found = [decoder.decode(topic, scales(1, 0).encode(), NOW)[0].source for topic in ("gw", "out")]

    assert found == ["feed", "residue"]


def test_an_item_keeps_its_place_in_a_list_if_a_tag_names_that():
    scales = [{"unixtime": T0 + n, "flow": 5 + n} for n in (0, 1)]

    assert read(tag("scales.1.flow"), {"scales": scales}) == [(1, 6)]
    assert read(tag("scales.flow"), {"scales": scales}) == [(0, 5), (1, 6)]


def test_a_series_is_told_by_its_key_and_a_sender_may_give_way_to_another():
    both = f"{scales(1, 0)}\n{scales(2, 0)}"
    twice = [(own, {"Rate": n, "ts": T0 + n}) for n in (1, 2) for own in ("main", "spare")]

    assert read(tag("scales,line=2/rate"), both) == [(0, 10)]
    assert read(tag("rate"), scales(1, 0), scales(1, 1), scales(2, 2)) == [
        (0, 6),
        (60, 6),
        (120, 10),
    ]
    assert read(tag("Rate"), *twice) == [(1, 1), (1, 1), (2, 2), (2, 2)]


# Time


@pytest.mark.parametrize(
    "stamp",
    [
        {"timestamp_ms": T0_MS},
        {"time": "07:00", "unixtime": T0},
        {"date": "02.03.2026", "time": "07:00:00"},
        {"ts": "2026/03/02 07:00:00"},
        {"ts": "3/2/2026 7:00:00 AM"},
        {"ts": "Mon, 02 Mar 2026 06:00:00 GMT"},
        {"ts": "2026-03-02 07:00:00 CET"},
        {"ts": f"/Date({T0_MS})/"},
        {"ts": 20260302070000},
        {"ts": "DT#2026-03-02-07:00:00"},
    ],
)
def test_a_time_is_read_under_its_usual_keys_and_as_in_a_file(stamp):
    assert read(tag("gw"), {"value": 6} | stamp) == [(0, 6)]


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [("05/06/2026 07:00", "two ways"), ("07:00", "has no date"), ("2026-03-02 07:00 EST", "EST")],
)
def test_a_time_in_doubt_is_refused(stamp, cause):
    (said,) = read(tag("gw"), {"value": 6, "ts": stamp})

    assert said.startswith("bad time") and cause in said


def test_a_declared_time_outranks_the_usual_keys_and_an_unused_one_is_said():
    message = {"time": ISO[2], "meter": {"ts": ISO[1], "total": 6}, "stand": T0}

    _, said = read(tag("rate"), {"rate": 6, "Zeitpunkt": "02.03.2026 07:00:00"})

    assert read(shape(time="stand") + tag("meter.total"), message) == [(0, 6)]
    assert "stamped on arrival" in said and "'Zeitpunkt'" in said
    assert read(tag("rate"), {"rate": 6, "hours": 3_000_000_000}) == [(200, 6)]


def test_old_retained_values_move_no_clock():
    decoder, own = Decoder(plant_with()), "plant/two-stage/"

    def sent(name, value, age_s, retained=True):
        payload = json.dumps({"ts": NOW - age_s, "value": value}).encode()
        return decoder.decode(own + name, payload, NOW, retained)

    waiting = sent("rougher/running", False, 3 * 86_400) + sent("residue/rate_tph", 3, 3600)
    (bale,) = sent("bottle_bales/bale_kg", 300, 86_400)
    stale, running, live = sent("feed/rate_tph", 6, 0, retained=False)

    assert (waiting, bale.cause, stale.cause) == ([], "retained", "retained")
    assert running == Reading(NOW, "rougher", "running", False) and live.value == 6


# Values


@pytest.mark.parametrize(
    ("to", "keys", "raw", "value"),
    [
        ("feed/rate_tph", 'unit = "kg/h"', "6000 kg/h", 6),
        ("feed/rate_tph", 'unit = "kg/h"', "6,5t/h", 6.5),
        ("feed/rate_tph", "", "100 KG/min", 6),
        ("bottle_bales/bale_kg", "", "1000 lbs", 453.59237),
        ("bottle_bales/level_pct", 'unit = "share"', "45 %", 45),
        ("feed/energy_kwh", "", "1.5 MWh", 1500),
        ("bottle_bales/level_pct", "scale = 0.1", "0x01E2", 48.2),
        ("bottle_bales/level_pct", "scale = 0.1\nhex = true", "01E2", 48.2),
        ("bottle_bales/level_pct", "scale = 0.1\nhex = true", 200, 51.2),
        ("bottle_bales/level_pct", "scale = 0.1\nhex = false", "0200", 20),
        ("bottle_bales/level_pct", 'hex = true\nbits = "16..31"', "002D FF01", 45),
        ("rougher/heat", "keep = true\nhex = true\nsigned = true", "FFF6", -10),
        ("rougher/heat", 'keep = true\nbits = "4..15"\nsigned = true', 0xFF63, -10),
        ("rougher/heat", 'keep = true\nunit = "°C"', "21.5 °C", 21.5),
        ("rougher/running", "bits = 3", 0b1001, True),
        ("rougher/running", "bits = 3\ninvert = true", 0b1001, False),
    ],
)
def test_numbers_with_their_unit_words_and_bits(to, keys, raw, value):
    assert read(tag("gw", keys, to), {"ts": T0, "value": raw}) == [(0, pytest.approx(value))]


@pytest.mark.parametrize(
    ("keys", "raw", "cause"),
    [
        ("", "6 tons/h", "nor one with a unit"),
        ("", "6 kg", "nor one with a unit"),
        ("", "6,000 kg/h", "not a number"),
        ("scale = 0.1", "60 kg/h", "has a scale"),
        ("", "01E2", "hex = true"),
        ("hex = true", "6.5", "not hexadecimal"),
        ("bits = 1", 6.5, "not a whole number"),
    ],
)
def test_a_number_in_doubt_is_refused(keys, raw, cause):
    (said,) = read(tag("gw", keys), {"ts": T0, "value": raw})

    assert cause in said


def test_a_unit_beside_the_value_applies_unless_the_tag_has_its_own():
    message = {"ts": T0, "value": 2, "unit": "kg/s"}

    assert read(tag("gw"), message) == [(0, pytest.approx(7.2))]
    assert read(tag("gw", 'unit = "t/h"'), message) == [(0, 2)]


@pytest.mark.parametrize("rate", [[6, 7], {"mean": 6}])
def test_a_tag_that_names_a_list_or_a_table_is_told_so(rate):
    (said,) = read(tag("rate"), {"ts": T0, "rate": rate})

    assert "map one of its members" in said


def test_digits_that_may_be_hexadecimal_are_said_and_then_refused():
    words = ["0200", "02A8", "0320"]

    first, *others = read(tag("gw", "scale = 0.1"), *({"ts": T0, "value": w} for w in words))

    assert first == (0, 20) and len(others) == 3
    assert all("hex = true" in said for said in others)
    assert read(tag("gw", "hex = true\nscale = 0.001"), "1E20") == [(200, 7.712)]
