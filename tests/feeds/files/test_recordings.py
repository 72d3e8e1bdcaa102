import gzip
import json

import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.files.lines import MAX_LINE_CHARS
from twin.feeds.files.recordings import write_recording

T0 = 1772431200.0
READINGS = [
    Reading(T0, "feed", "rate_tph", 5.5),
    Reading(T0, "rougher", "running", True),
    Reading(T0 + 0.25, "cleaner", "state", "clogged"),
    Reading(T0 + 1, "feed", "rate_tph", None),
    Reading(T0 + 2, "bottle_bales", "audit", {"bottles": 9.0, "rest": 1.0}, "B-17"),
]


def line(second=0, **changes):
    record = {"topic": "plant/two-stage/feed/rate_tph", "ts": T0 + second, "value": 5.5}
    return json.dumps(record | changes) + "\n"


@pytest.mark.parametrize("name", ["shift.jsonl", "shift.jsonl.gz"])
def test_what_is_written_reads_back_in_order_of_time(read, tmp_path, name):
    path = tmp_path / name
    assert write_recording(path, "two-stage", READINGS[2:] + READINGS[:2]) == 5
    assert path.read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    assert read(path) == (READINGS, [])


def test_a_written_line_has_the_documented_form(tmp_path):
    write_recording(tmp_path / "r", "north", READINGS[:1])
    assert json.loads((tmp_path / "r").read_text()) == {
        "topic": "plant/north/feed/rate_tph",
        "ts": "2026-03-02T06:00:00Z",
        "value": 5.5,
    }


@pytest.mark.parametrize(
    ("bad", "cause", "words"),
    [
        ('{"topic": "feed/rate_tph", "ts\n', "unreadable line", "not one JSON object"),
        ('{"topic": "feed/rate_tph", "value": 1}\n', "unreadable line", 'no "ts"'),
        ("[" * 100_000 + "\n", "unreadable line", "not one JSON object"),
        (line(ts="yesterday"), "bad time", "yesterday"),
        (line(topic="feed/rate_thp"), "unknown tag", "did you mean 'rate_tph'"),
        (line(value="heavy"), "not a number", "heavy"),
    ],
    ids=range(6),
)
def test_a_bad_line_costs_only_itself(read, bad, cause, words):
    readings, (rejected,) = read(line(0) + bad + line(1))
    assert [reading.ts for reading in readings] == [T0, T0 + 1]
    assert rejected.cause == cause
    assert "line 2" in rejected.detail
    assert words in rejected.detail


def test_comments_blank_lines_case_and_stray_commas_do_no_harm(read):
    text = '# Monday\n\n{"format": 1}\n' + line(0).upper() + line(1).replace("}", ",},")
    assert read(text.encode("utf-16")) == read(line(0) + line(1))


def test_bad_quality_ends_the_held_value(read):
    readings, _ = read(line(0, quality="Good") + line(1, note="wet") + line(2, quality="Bad"))
    assert [reading.value for reading in readings] == [5.5, 5.5, None]


def test_a_packed_file_that_breaks_off_gives_what_it_has(read):
    packed = gzip.compress("".join(line(second) for second in range(3000)).encode())
    readings, rejected = read(packed[: len(packed) // 2])
    assert 1000 < len(readings) < 2000
    assert "damaged from here on" in rejected[-1].detail


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (line(format=2), "format 2.*upgrade"),
        ('{"format": 2}\n' + line(), "format 2.*upgrade"),
        ("", "is empty"),
        (f"[{line()}]", "one JSON array"),
        (line(topic="plant/other/feed/rate_tph"), "(?s)no reading.*plant/other"),
        (line() + "x" * (MAX_LINE_CHARS + 1), "line 2: longer than"),
        (b"\x1f\x8b" + b"rubbish" * 9, "gzip file is damaged"),
        (b"PK\x03\x04rubbish", "xlsx"),
        (b"\xd0\xcf\x11\xe0rubbish", "save it as xlsx or CSV"),
        (bytes(range(256)), "neither text"),
    ],
    ids=range(10),
)
def test_a_file_that_cannot_be_used_is_refused_with_its_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_wrong_path_is_named(read, tmp_path):
    with pytest.raises(InputError, match=r"missing\.csv"):
        read(tmp_path / "missing.csv")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)
    with pytest.raises(InputError, match="cannot be written"):
        write_recording(tmp_path / "missing" / "r.jsonl", "north", READINGS)


def test_unicode_that_breaks_off_inside_a_letter_is_no_other_code_page(read):
    readings, rejected = read((line() + '{"topic": "皮带秤').encode()[:-1])
    assert (len(readings), len(rejected)) == (1, 1)


DAY = 86_400


@pytest.mark.parametrize(
    ("rows", "today", "odd_days", "why"),
    [
        (360, 30, [36 * 365], "2062-02-21T06:00:00Z, which is in the future"),
        (360, 30, [-365], "2025-03-02T06:00:00Z, over 180 days from the rest of the file"),
        (360, 900, [365, 365], "over 180 days"),
        (4, 30, [60], "in the future"),
        (360, -400, [365], "over 180 days"),
        (360, 900, [170], None),
        (10, 900, [365], None),
        (10, -400, [7], None),
        (360, 0, [1, 2], None),
    ],
)
def test_a_few_rows_with_a_far_date_are_rejected(read, monkeypatch, rows, today, odd_days, why):
    monkeypatch.setattr("twin.feeds.files.strays.time.time", lambda: T0 + today * DAY)
    seconds = [day * DAY for day in odd_days] + list(range(rows))

    readings, rejected = read("".join(map(line, seconds)))

    assert [r.ts - T0 for r in readings] == sorted(seconds[len(odd_days) if why else 0 :])
    assert [r.cause for r in rejected] == ["stray date"] * (len(odd_days) if why else 0)
    assert all(why in r.detail and "feed/rate_tph" in r.detail for r in rejected)
