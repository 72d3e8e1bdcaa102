"""Weighbridge tickets as they are exported, and as they come in messages."""

import csv
import json
from collections import Counter
from datetime import UTC, datetime

import openpyxl
import pytest

from tests import works
from tests.works import at
from twin.core.book import Ticket
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.decoder import Decoder
from twin.feeds.files.book_sheets import read_book
from twin.feeds.files.options import MassUnit, ReadOptions
from twin.feeds.files.recordings import read_recording, write_recording
from twin.model.plantfile import parse_plant

PLANT = parse_plant(works.TEXT)
LB = 0.45359237
EXPORT = """\
Ticket,Date,Time In,Hauler,Supplier,Route,Type,Gross (lb),Tare (lb),Net (lb)
100231,11/02/2026,06:12,Hauler 1,North district,R-14,Residential,48200,33100,15100
100232,11/02/2026,06:31,Hauler 2,Retail park,C-03,Commercial,44100,34000,10100
100234,11/13/2026,07:20,Hauler 3,County,R-02,Residential,47000,32900,14100
"""


@pytest.fixture
def read(tmp_path):
    def read(text, plant=PLANT, **options):
        (path := tmp_path / "tickets.csv").write_text(text, encoding="utf-8")
        return read_book(path, plant, ReadOptions(**options))

    return read


def tickets(book):
    return [Ticket.of(item) for item in book.items if isinstance(item, Reading)]


def causes(book):
    return [item.cause for item in book.items if not isinstance(item, Reading)]


def test_an_american_export(read):
    book = read(EXPORT)
    assert tickets(book) == [
        (at("2026-11-02", 6.2), "North district", pytest.approx(15100 * LB), "100231"),
        (at("2026-11-02", 6 + 31 / 60), "Retail park", pytest.approx(10100 * LB), "100232"),
        (at("2026-11-13", 7 + 20 / 60), "County", pytest.approx(14100 * LB), "100234"),
    ]
    assert not (book.doubts or causes(book))


@pytest.mark.parametrize(
    "text",
    [
        "time,supplier,net_kg\n2026-03-13T14:30:00Z,North,6850",
        "Timestamp,Customer,Net weight (t)\n2026-03-13 14:30,North,6.85",
        "Datum;Uhrzeit;Lieferant;Netto [t]\n13.03.2026;14:30;North;6,85",
        'Date,Time In,Time Out,Account,Net Kg\n3/13/2026,2:30 PM,2:50 PM,North,"6,850"\n'
        "Total,,,,6850",
        "Report\n\nDate,Time,Supplier,Gross kg,Tare kg\n13/03/2026,14:30,North,20850,14000",
        "Date,Time,Supplier,Net,Unit\n2026-03-13,14:30,North,6.85,tonnes",
        "Date,Time,Supplier,Net\n2026-03-13,14:30, North ,6850 kg",
        "Date,Time,Supplier,Gross (kg),Tare (kg),Net\n2026-03-13,14:30,North,20850,14000,6850",
        "Date,Time,Supplier,Net\n,,,kg\n2026-03-13,14:30,North,6850",
        "arrival_time,source,net_t\n1773412200,North,6.85",
        "Arrived,Supplier,Tonnes\n13 Mar 2026 14:30,North,6.85",
    ],
)
def test_usual_headings(read, text):
    book = read(text, decimal="point" if '"' in text else None)
    assert [each[:3] for each in tickets(book)] == [(at("2026-03-13", 14.5), "North", 6850)]
    assert not (book.doubts or causes(book))


def test_a_workbook_with_typed_cells(tmp_path):
    book, when = (
        openpyxl.Workbook(),
        datetime.fromtimestamp(at("2026-03-03", 14.5), UTC).replace(tzinfo=None),
    )
    for row in (
        ["Ticket", "Date", "Time", "Supplier", "Net (t)"],
        [7, when.date(), when.time(), "North", 6.851],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "tickets.xlsx")
    assert tickets(read_book(path, PLANT, ReadOptions())) == [
        (at("2026-03-03", 14.5), "North", 6851, "7")
    ]


@pytest.mark.parametrize(
    ("heading", "says"), [("Net", "have no unit"), ("Net tons", "metric or short")]
)
def test_an_unclear_unit_is_asked_for(read, heading, says):
    text = f"Time,Supplier,{heading}\n2026-03-13 14:30,North,{6850 if heading == 'Net' else 7}"
    with pytest.raises(InputError, match=f"{says}.*--mass-unit"):
        read(text)
    [ticket] = tickets(
        read(text, mass_unit=MassUnit.LB if heading == "Net" else MassUnit.SHORT_TON)
    )
    assert ticket.net_kg == pytest.approx(6850 * LB if heading == "Net" else 14_000 * LB)


def test_each_row_that_is_left_out_or_in_doubt_is_named(read):
    book = read(
        "Ticket,Date,Time,Direction,Supplier,Material,Gross (kg),Tare (kg),Net (kg),Status\n"
        "1,2026-03-13,08:00,In,North,Mixed,9000,4000,5000,\n"
        "1,2026-03-13,08:00,In,North,Mixed,9000,4000,5000,\n"
        "2,2026-03-13,08:10,In,North,Mixed,9000,4000,5000,Void\n"
        "3,2026-03-13,08:20,In,North,Mixed,9000,4000,500,\n"
        "4,2026-03-13,08:30,In,North,Mixed,,,-40,\n"
        "5,2026-03-13,25:00,In,North,Mixed,9000,4000,5000,\n"
        "6,2026-03-13,,In,North,Mixed,9000,4000,5000,\n"
        "6,2026-03-13,13:00,In,South,Mixed,9000,6000,3000,\n"
        "7,2026-03-13,14:00,Out,Landfill,Residue,30000,10000,20000,\n"
        "8,2026-03-13,15:00,In,North,Mixed,,,5000000,\n"
    )
    assert [(each.number, each.net_kg) for each in tickets(book)] == [
        ("1", 5000),
        ("3", 500),
        ("6", 5000),
        ("6 (2)", 3000),
    ]
    assert causes(book) == ["duplicate", "void", "bad ticket", "bad time", "bad ticket"]
    assert [doubt.rpartition("line ")[2] for doubt in book.doubts] == ["5)", "8)", "9)"]
    assert [row[2:] for row in book.outgoing] == [("Landfill", "7", "residue", [], 20_000)]


@pytest.mark.parametrize(
    "text",
    [
        "time,feed/rate_tph,weight\n2026-03-13 08:00,6,5",
        "Date,Time,Supplier,Net (kg),pet,hdpe,rejects\n2026-03-13,08:00,North,60,30,10,20",
        "Start,End,Machine,Reason\n2026-03-13 08:00,2026-03-13 08:10,sorter,Jam",
    ],
)
def test_other_tables_are_no_tickets(read, text):
    assert read(text) is None


def test_a_laboratory_sheet_names_the_load_of_each_sample(tmp_path):
    (path := tmp_path / "lab.csv").write_text(
        "Date,Time,Ticket,Supplier,pet (kg),hdpe (kg),rejects (kg)\n"
        "2026-03-13,08:00,100231,North,30,10,20\n2026-03-13,09:00,,South,20,10,30"
    )
    found = [(r.source, r.signal, r.ref) for r in read_recording(path, PLANT)]
    assert found == [("feed", "audit", "100231"), ("feed", "audit", "South")]


def test_a_replay_of_tickets_says_how_to_add_them(tmp_path):
    (path := tmp_path / "tickets.csv").write_text(EXPORT)
    with pytest.raises(InputError, match="twin import"):
        list(read_recording(path, PLANT))


def test_the_real_tickets_of_austin(field_data):
    """Its hours lack AM and PM, four rows are there twice, and 83 have two dates."""
    path = field_data / "austin" / "mrf_truck_loads_2021q1.csv"
    with path.open(newline="") as file:
        rows = Counter(map(tuple, list(csv.reader(file))[1:]))
    plant = parse_plant(works.TEXT, changes={"timezone": "America/Chicago"})
    with pytest.raises(InputError, match="no unit"):
        read_book(path, plant, ReadOptions())
    book = read_book(path, plant, ReadOptions(mass_unit=MassUnit.LB))
    found = tickets(book)
    assert sum(t.net_kg for t in found) == pytest.approx(LB * sum(float(row[3]) for row in rows))
    assert causes(book) == ["duplicate"] * 4 == ["duplicate"] * (rows.total() - len(rows))
    assert {datetime.fromtimestamp(t.ts, plant.zone).hour for t in found} == {*range(6, 18)}
    said = "\n".join(book.doubts)
    assert "lack AM and PM" in said and "'BALCONES RECYCLING'" in said
    dated = [doubt for doubt in book.doubts if "another day" in doubt]
    assert sum(int(doubt.rpartition("(")[2].split()[0]) for doubt in dated) == 83

    own = read_book(path, plant, ReadOptions(mass_unit=MassUnit.LB, site="tds - mrf"))
    site_lb = sum(float(row[3]) for row in rows if row[4] == "TDS - MRF")
    assert sum(ticket.net_kg for ticket in tickets(own)) == pytest.approx(LB * site_lb)


@pytest.mark.parametrize(
    "message",
    [
        {
            "ts": "2026-03-13T14:30:00Z",
            "value": {"supplier": "North", "net_kg": 6850, "ticket": "7"},
        },
        {"Date": "2026-03-13", "TimeIn": "14:30", "Customer": "North", "NetT": 6.85, "TicketNo": 7},
        [{"supplier": "North", "net": "6850", "unit": "kg", "ticket": 7}],
    ],
)
@pytest.mark.parametrize("topic", ["plant/works/feed/ticket", "bridge/1/tickets"])
def test_a_ticket_in_a_message(message, topic):
    decoder = Decoder(parse_plant(works.TEXT, changes={"weighbridge.topic": "bridge/+/tickets"}))
    [item] = decoder.decode(topic, json.dumps(message).encode(), at("2026-03-13", 14.5))
    assert Ticket.of(item) == (at("2026-03-13", 14.5), "North", 6850, "7")


@pytest.mark.parametrize(
    ("date", "ts"),
    [
        ("2026-03-11T09:00:00Z", at("2026-03-11", 9)),
        ("2026-03-11", at("2026-03-11", 12)),
        ("2026-03-13", at("2026-03-13", 14.5)),
        ("soon", at("2026-03-13", 14.5)),
    ],
)
def test_a_message_with_only_a_date_is_of_that_day(date, ts):
    message = json.dumps({"date": date, "supplier": "North", "net_kg": 6850}).encode()
    [item] = Decoder(PLANT).decode("plant/works/feed/ticket", message, at("2026-03-13", 14.5))
    assert item.ts == ts


@pytest.mark.parametrize(
    "payload",
    [
        b"6850",
        b"\xff{",
        b'{"supplier": "N", "net": 6850}',
        b'{"net_kg": 5}',
        b'{"supplier": "N", "net_kg": NaN}',
    ],
)
def test_a_bad_ticket_is_rejected_with_its_topic(payload):
    [item] = Decoder(PLANT).decode("plant/works/feed/ticket", payload, at("2026-03-13"))
    assert item.detail.startswith("plant/works/feed/ticket: ")


def test_a_recording_keeps_tickets_and_the_loads_of_samples(tmp_path):
    sent = [
        Ticket(at("2026-03-13"), "a/b", 6850.0, "7").reading(),
        Reading(at("2026-03-13", 1), "feed", "audit", {"pet": 5.0}, "7"),
    ]
    write_recording(path := tmp_path / "day.jsonl", "works", sent)
    assert list(read_recording(path, PLANT)) == sent
    message = b'{"value": {"pet": 5}, "supplier": "North"}'
    [audit] = Decoder(PLANT).decode("plant/works/feed/audit", message, at("2026-03-13"))
    assert audit.ref == "North"
