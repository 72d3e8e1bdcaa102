"""Tickets, samples, stock and shipments in a data folder."""

import io
import json
import shutil
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import works
from tests.mosquitto import Mosquitto, wait_for
from tests.queries.test_month import twin
from tests.service.feed import service
from tests.works import ODD_NAME, at
from twin.core.book import Lot, Shipment, Ticket
from twin.core.entries import AMENDMENT, WITHDRAWAL, Entry
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.mqtt.publisher import Publisher
from twin.model.plantfile import parse_plant
from twin.queries.shipments import proposed
from twin.service.entries import listed
from twin.service.forecaster import Forecaster
from twin.service.handing_in import hand_in
from twin.service.replay import replay_folder
from twin.service.stock import Stock, lot_of
from twin.stores.book import Book, resolve
from twin.stores.entry_list import Journalled
from twin.stores.folder import DataFolder
from twin.tracking.pipeline import Pipeline

DAY = "2026-03-02"
TRUTH = works.run(DAY, 3)
PLANT = parse_plant(works.TEXT)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    sent = [*TRUTH.readings, *(ticket.reading() for ticket in TRUTH.tickets)]
    sent.append(Reading(at(DAY, 7.5), "bottles", "audit", {"pet": 45.0, "rejects": 5.0}, "B3"))
    return works.followed(tmp_path_factory.mktemp("works") / "data", sent)


@pytest.fixture
def folder(recorded, tmp_path):
    return DataFolder(shutil.copytree(recorded.path, tmp_path / "data"))


def imported(folder, text, name="file.csv"):
    (path := folder.path.parent / name).write_text(text, encoding="utf-8")
    return twin(folder, "import", path)


def shipments(folder, *rows):
    lines = (f"{number},2026-03-04 09:00,Mill,{bale}" for number, bale in rows)
    return imported(folder, "\n".join(["Shipment,Time,Buyer,Bale", *lines]))


def in_stock(folder):
    return [bale.id for bale in Stock(folder).bales("bottles")]


def newest(folder, kind):
    return [each for each in listed(folder) if each.entry.kind == kind][-1]


def received(folder):
    return json.loads(twin(folder, "suppliers", "--json"))["suppliers"]


def test_a_ticket_counts_once_however_it_came_and_its_newest_word_holds(folder, tmp_path):
    before, first, swaps = received(folder), TRUTH.tickets[0], folder.swaps()
    assert "0 new" in twin(folder, "import", works.ticket_file(tmp_path / "a.csv", TRUTH.tickets))
    heavier = first._replace(net_kg=first.net_kg + 500, supplier=first.supplier.upper())
    twin(folder, "import", works.ticket_file(tmp_path / "b.csv", [heavier]))
    after = received(folder)[first.supplier]
    assert after["loads"] == before[first.supplier]["loads"]
    assert after["mass_t"] == pytest.approx(before[first.supplier]["mass_t"] + 0.5)
    assert [each.state for each in listed(folder) if each.entry.ref == first.number] == [
        "replaced",
        "used",
    ]
    twin(folder, "withdraw", newest(folder, "import").entry.id)
    assert received(folder) == before and folder.swaps() == swaps


def test_tickets_of_a_time_without_readings_are_counted_and_nothing_is_claimed_of_them(folder):
    imported(folder, "Time,Supplier,Net (t)\n2025-11-02 08:00,Far,5\n2026-11-02 08:00,Later,7")
    found = received(folder)
    assert [(found[n]["mass_t"], found[n]["basis"]) for n in ("Far", "Later")] == [
        (5, "assumed"),
        (7, "assumed"),
    ]
    assert found["Dirty"]["basis"] == "line"


def test_a_sample_ends_its_suppliers_turn_and_is_exported_as_it_was_weighed(folder, tmp_path):
    text = works.TEXT.replace("sample_every_t = 20", "sample_every_t = 4")
    works.followed(folder.path, [], text)
    assert received(folder)[ODD_NAME]["is_sample_due"]
    last = [ticket for ticket in TRUTH.tickets if ticket.supplier == ODD_NAME][-1]
    hand_in(
        folder,
        [
            Entry.of(
                Reading(last.ts, "feed", "audit", {"pet": 30.0, "hdpe+rejects": 31.5}, last.number),
                "Lab",
                None,
            )
        ],
    )
    own = received(folder)[ODD_NAME]
    assert (own["samples"], own["since_sample_t"], own["is_sample_due"]) == (1, 0, False)

    twin(folder, "suppliers", "--samples", path := tmp_path / "samples.xlsx")
    _, head, _, row, *_ = openpyxl.load_workbook(io.BytesIO(path.read_bytes())).active.rows
    assert (row[2].value, row[2].data_type) == (ODD_NAME, "s")
    assert [(h.value, c.value) for h, c in zip(head, row, strict=True)][6:] == [
        ("Sample (kg, measured)", 61.5),
        ("PET (kg, measured)", 30),
        (f"{PLANT.material_label('rejects')} (kg, measured)", None),
        (f"{PLANT.material_label('hdpe+rejects')} (kg, measured)", 31.5),
    ]
    twin(folder, "suppliers", "--samples", path := tmp_path / "samples.csv")
    assert f",'{ODD_NAME}," in path.read_text(encoding="utf-8")


def test_no_bale_is_shipped_twice(folder):
    made = in_stock(folder)
    assert "1 new" in shipments(folder, ("S1", "B1"), ("S1", "B2"))
    first = newest(folder, "shipment").entry.id
    assert "0 new; 1 there already" in shipments(folder, ("S1", "B1"), ("S1", "B2"))
    said = shipments(folder, ("S2", "B2"), ("S2", "B3"), ("S3", "B4"), ("S4", "B4"), ("S5", "B999"))
    assert f"is shipped already, by entry {first}" in said and "no bale 'B999'" in said
    assert in_stock(folder) == [made[2], *made[4:]]
    with pytest.raises(InputError, match="shipped already"):
        twin(folder, "amend", first, "add=B4")

    twin(folder, "amend", first, "remove=B1", "add=B3", "buyer=Other mill")
    assert in_stock(folder) == [made[0], *made[4:]]
    twin(folder, "withdraw", first)
    shipments(folder, ("S6", "B2"))
    with pytest.raises(InputError, match="shipped already"):
        twin(folder, "withdraw", newest(folder, "withdrawal").entry.id)


def test_of_two_people_who_ship_one_bale_at_once_the_second_is_held(folder):
    lots = (lot_of(Stock(folder).bales("bottles")[0]),)
    for buyer in "One", "Other":
        folder.inbox.put(Entry.of(Shipment(at(DAY, 12), buyer, lots).reading(), buyer, 1.0))
    for _ in "in the inbox", "in the journal":
        assert [each.buyer for each in Book(folder).shipments()] == ["One"]
        assert newest(folder, "shipment").state == "held"
        hand_in(folder, [])


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 20), st.sets(st.integers(0, 4), min_size=1))
    )
)
def test_no_order_of_entries_ships_a_bale_twice(steps):
    entries = []
    for kind, target, bales in steps:
        value = {f"pet/{bale}": 1.0 for bale in bales}
        entry = Entry(str(len(entries)), "shipment", "Mill", 0.0, "", None, value, f"S{target % 3}")
        if kind and entries:
            entry = entry._replace(
                kind=(WITHDRAWAL, AMENDMENT)[kind - 1], target=str(target % len(entries))
            )
        entries.append(entry)
    found = resolve(Journalled(0, entry, None) for entry in entries)
    shipped = [bale for entry in found.entries for bale in Shipment.of(entry).bales]
    assert len(shipped) == len(set(shipped))


def test_a_shipment_that_names_no_bales_takes_the_oldest(folder):
    made = in_stock(folder)
    imported(folder, "Time,Buyer,Product,Net (t)\n2026-03-04 09:00,Mill,Bottles,1.5")
    assert in_stock(folder) == made[3:]


def test_a_bale_keeps_its_id_through_a_correction_that_renumbers_it(tmp_path):
    """Its scale sends no labels, and the weights of its first hour come later."""
    sent = [r._replace(ref=None) for r in TRUTH.readings]
    early = [r for r in sent if r.signal == "bale_kg" and r.ts < at(DAY, 7)]
    folder = works.followed(tmp_path / "data", [r for r in sent if r not in early])
    before = {
        b.lasting_id: (b.id, b.mass_kg) for b in Stock(folder).made("bottles") if b.is_weighed
    }
    doubled = [*early, *(r._replace(ts=r.ts + 200, value=r.value - 30) for r in early[:3])]
    works.followed(folder.path, doubled)
    after = {b.lasting_id: (b.id, b.mass_kg) for b in Stock(folder).made("bottles")}
    assert all(after[key][1] == kg for key, (_, kg) in before.items())
    assert any(after[key][0] != number for key, (number, _) in before.items())


def test_a_certificate_says_what_is_measured(folder, tmp_path):
    shipments(folder, *(("<S1>", f"B{n}") for n in range(1, 6)))
    twin(folder, "certificate", "<s1>", "--out", path := tmp_path / "s.html")
    page, bales = path.read_text(encoding="utf-8"), Stock(folder).made("bottles")[:5]
    assert "&lt;S1&gt;" in page and all(bale.lasting_id in page for bale in bales)
    assert f"{sum(bale.mass_kg for bale in bales) / 1000:.2f} t" in page and "Mass, weighed" in page
    assert page.count("measured by audit") == 1 and "Purity, estimated" in page
    assert 'Bale B3, of this load</td><td class="number">50</td><td class="number">90.0 %' in page
    with pytest.raises(InputError, match="did you mean"):
        twin(folder, "certificate", "S1")


def test_a_proposed_load_meets_the_grade_and_spares_better_bales(folder):
    spec, bales = PLANT.products["bottles"], Stock(folder).bales("bottles")
    best, second = spec.grades
    load = proposed(spec, best, bales, 3000)
    assert {bale.grade for bale in load} <= {"A"} and sum(bale.mass_kg for bale in load) <= 3000
    lesser = [bale for bale in bales if bale.grade == "B" and bale.purity_interval[0] > 0.85]
    assert lesser and {bale.grade for bale in proposed(spec, second, bales, 520)} == {"B"}
    assert not proposed(spec, second.model_copy(update={"min_purity": 1.0}), bales, 3000)


def test_the_book_follows_from_the_journal(folder, tmp_path):
    shipments(folder, ("S1", "B1"))
    twin(folder, "withdraw", newest(folder, "ticket").entry.id)
    replay_folder(works.TEXT, folder, tmp_path / "copy")
    before = Book(folder).tickets(), Book(folder).shipments()
    folder.series_path.unlink()
    twin(folder, "repair")
    for each in folder, DataFolder(tmp_path / "copy"):
        assert (Book(each).tickets(), Book(each).shipments()) == before
    assert len(before[0]) == len(TRUTH.tickets) - 1


def test_tonnes_shipped_add_up_across_the_edges_of_days(folder):
    times = [at(DAY, hour) for hour in (1, 23.5, 24, 30, 49, 71)]
    trucks = (Shipment(ts, "Tip", (Lot("residue", "", 2.0**n),)) for n, ts in enumerate(times))
    hand_in(folder, [Entry.of(truck.reading(), "", None) for truck in trucks])
    for start, end in (0, 72), (2, 49), (23, 25), (24, 48), (25, 26), (2, 50):
        due = sum(2.0**n for n, ts in enumerate(times) if at(DAY, start) <= ts < at(DAY, end))
        assert Book(folder).shipped_kg(at(DAY, start), at(DAY, end))["residue"] == due


def test_a_ticket_comes_through_a_real_broker(tmp_path):
    ticket = Ticket(at(DAY, 5), ODD_NAME, 6850.0, "7")

    def booked():
        with suppress(InputError):
            return Book(DataFolder(tmp_path / "data")).tickets()

    with Mosquitto(tmp_path) as broker, service(broker, tmp_path / "data", works.TEXT):
        with Publisher(broker.url, PLANT) as publisher:
            for reading in ticket.reading(), ticket.reading(), *TRUTH.readings[:5]:
                publisher.publish(reading)
        wait_for(booked)
    assert booked() == [ticket]


@pytest.mark.parametrize(("supplier", "more"), [("Clean", True), ("Dirty", False)])
def test_the_loads_that_wait_inform_the_forecast(tmp_path, supplier, more):
    ts, truth = at("2026-03-07", 7), works.run(DAY, 6)
    tickets = [t for t in truth.tickets if t.ts < at("2026-03-07")]
    today = [t for t in truth.tickets if t.ts > at("2026-03-07")]
    fed = next(
        n
        for n in range(99)
        if sum(t.net_kg for t in today[:n]) > 6000 - truth.floor_kg[at("2026-03-07")]
    )
    tickets += [*today[:fed], *(t._replace(supplier=supplier) for t in today[fed:])]
    sent = [*(r for r in truth.readings if r.ts <= ts + 60), *(t.reading() for t in tickets)]
    folder = works.followed(tmp_path / "data", sent)
    state, made_t = Pipeline.resume(folder.latest_snapshot()).state, []
    for forecaster in Forecaster(), Forecaster(folder):
        made_t.append(
            wait_for(lambda f=forecaster: f.latest(state))["products"]["bottles"]["mass_t"][1]
        )
        forecaster.close()
    assert made_t[1] > 1.1 * made_t[0] if more else made_t[1] < 0.9 * made_t[0]
