"""A month of a plant that is only arithmetic: its suppliers, balance, crews and closing."""

import io
import json
import shutil

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from tests import works
from tests.works import MIXES, ODD_NAME, SPLIT, at
from twin.cli import app
from twin.core.errors import InputError
from twin.model.plantfile import changed_text
from twin.queries.month import Month
from twin.service.entries import listed
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.whatif.baseline import folder_period
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if

FIRST, DAYS, MARCH = "2026-02-20", 41, (at("2026-03-01"), at("2026-04-01"))
TRUTH = works.run(FIRST, DAYS)
FED_T = 31 * 12


def twin(folder, *words):
    result = CliRunner().invoke(
        app, [*map(str, words), "--data", str(folder.path)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def march(folder, *more):
    return json.loads(twin(folder, "month", "2026-03", "--json", *more))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return works.followed(tmp_path_factory.mktemp("works") / "data", TRUTH.readings)


@pytest.fixture
def bare(recorded, tmp_path):
    return DataFolder(shutil.copytree(recorded.path, tmp_path / "data"))


@pytest.fixture
def folder(bare, tmp_path):
    twin(bare, "import", works.ticket_file(tmp_path / "tickets.csv", TRUTH.tickets))
    return bare


def test_the_line_alone_tells_each_suppliers_mix_residue_and_margin(folder):
    found = json.loads(twin(folder, "suppliers", "--json"))
    for name, mix in MIXES.items():
        own, loads = found["suppliers"][name], [t for t in TRUTH.tickets if t.supplier == name]
        assert (own["loads"], own["basis"]) == (len(loads), "line")
        assert own["mass_t"] == pytest.approx(sum(ticket.net_kg for ticket in loads) / 1000)
        assert [own["composition"][m] for m in works.MATERIALS] == pytest.approx(mix, abs=0.025)
        assert own["residue_low"] < 1 - SPLIT @ mix < own["residue_high"] < own["residue_low"] + 0.1
    clean, dirty = (found["suppliers"][name] for name in ("Clean", "Dirty"))
    more_bottles = SPLIT @ np.subtract(MIXES["Clean"], MIXES["Dirty"])
    assert clean["margin_per_t"] - dirty["margin_per_t"] == pytest.approx(
        350 * more_bottles, rel=0.2
    )
    assert dirty["dirtiest_chance"] > 0.99


def test_the_balance_closes_and_opens_as_the_month_before_has_closed(folder, tmp_path):
    twin(folder, "import", works.residue_file(tmp_path / "out.csv", TRUTH.residue_trucks))
    found = march(folder)["balance"]
    received_t = sum(t.net_kg for t in TRUTH.tickets if MARCH[0] < t.ts < MARCH[1]) / 1000
    residue_t = sum(s.mass_kg for s in TRUTH.residue_trucks if MARCH[0] < s.ts < MARCH[1]) / 1000
    assert (found["received_t"], found["residue_t"]) == pytest.approx((received_t, residue_t))
    assert (found["closes"], found["sources"], found["estimated"]) == (True, [], [])
    assert abs(found["unexplained_t"]) < 0.005 * FED_T
    assert found["closing"]["floor_t"] == pytest.approx(TRUTH.floor_kg[MARCH[1]] / 1000, abs=1)
    assert Month(folder, "2026-02").results["balance"]["closing"] == found["opening"]


@pytest.mark.parametrize("day", ["2026-03-01", "2026-03-12", "2026-03-31"])
def test_a_missing_day_of_tickets_is_the_likely_source(bare, tmp_path, day):
    kept = [ticket for ticket in TRUTH.tickets if not at(day) < ticket.ts < at(day, 24)]
    twin(bare, "import", works.ticket_file(tmp_path / "most.csv", kept))
    [source] = march(bare)["balance"]["sources"]
    assert (source["code"], source["start"]) == ("tickets", at(day))
    assert source["mass_t"] == pytest.approx(-12, abs=2)
    assert f"seem to be missing: {'Thu 12' if '12' in day else ''}" in twin(
        bare, "month", "2026-03"
    )
    twin(bare, "import", works.ticket_file(tmp_path / "all.csv", TRUTH.tickets))
    assert march(bare)["balance"]["closes"]


@pytest.mark.parametrize("scale", [1.04, 0.96])
def test_a_feed_scale_that_is_off_is_the_likely_source(tmp_path, scale):
    """Without a count or weighed residue, one that reads low looks like a growing stock."""
    truth = works.run("2026-03-01", 31, seed=2, scale=scale)
    folder = works.followed(tmp_path / "data", truth.readings)
    twin(folder, "import", works.ticket_file(tmp_path / "tickets.csv", truth.tickets))
    [source] = march(folder)["balance"]["sources"]
    assert source["code"] == ("feed_scale" if scale > 1 else "floor")
    assert source["mass_t"] == pytest.approx((1 - scale) * FED_T, rel=0.15)
    assert f"% {'high' if scale > 1 else 'low'} (" in twin(folder, "month", "2026-03")
    shown = json.loads(twin(folder, "suppliers", "--json"))["suppliers"]
    assert shown["Dirty"]["composition"]["rejects"] == pytest.approx(0.53, abs=0.03)

    twin(folder, "import", works.residue_file(tmp_path / "out.csv", truth.residue_trucks))
    assert [each["code"] for each in march(folder)["balance"]["sources"]] == ["feed_scale"]
    twin(folder, "withdraw", [e for e, *_ in listed(folder) if e.kind == "import"][-1].id)
    for day in "2026-03-01", "2026-04-01":
        twin(folder, "stocktake", f"{truth.floor_kg[at(day)]} kg", "--at", f"{day}T00:00")
    counted = march(folder)["balance"]
    assert [each["code"] for each in counted["sources"]] == ["feed_scale"]
    assert counted["opening"]["floor_is_counted"] and counted["closing"]["floor_is_counted"]


def test_a_month_without_tickets_has_no_balance(bare):
    found = march(bare)
    assert (found["balance"]["unexplained_t"], found["balance"]["closes"]) == (None, None)
    assert found["total"]["fed_t"] == pytest.approx(FED_T, rel=0.001)


def test_crews_that_sort_alike_differ_only_by_their_waste(folder):
    found = march(folder)
    first, second = found["by_crew"]
    assert [(crew["name"], crew["shifts"]) for crew in found["by_crew"]] == [("A", 31), ("B", 31)]
    assert first["margin_per_t"] > second["margin_per_t"] + 30
    for crew in first, second:
        value, low, high = crew["beyond_waste"]["margin_per_t"]
        assert abs(value) < 3 and low < 0 < high
    for parts in "days", "shifts", "by_shift":
        assert sum(p["margin"] for p in found[parts]) == pytest.approx(
            found["total"]["margin"], rel=0.02
        )


def test_a_crew_that_stands_idle_shows_although_its_waste_is_allowed_for(tmp_path):
    truth = works.run("2026-03-01", 6)
    idle = [
        r._replace(value=0.0) if r.signal == "rate_tph" and 6.5 <= r.ts / 3600 % 24 < 7 else r
        for r in truth.readings
        if r.signal != "bale_kg"
    ]
    first, second = Month(works.followed(tmp_path / "data", idle)).results["by_crew"]
    assert first["stopped_s"] == pytest.approx(6 * 1800, rel=0.01) and second["stopped_s"] < 60
    assert first["beyond_waste"]["margin_per_t"][2] < 0 < second["beyond_waste"]["margin_per_t"][1]


def test_a_closed_month_stays_and_a_correction_shows_as_a_revision(folder, tmp_path):
    twin(folder, "overhauled", "sorter", "--at", "2026-03-31T07:30")
    closed = march(folder, "--close", "--by", "A manager")
    assert (closed["closed"]["by"], closed["revisions"]) == ("A manager", 0)
    assert [each["label"] for each in closed["maintenance"]] == ["Sorter"]
    with pytest.raises(InputError, match="closed already"):
        march(folder, "--close")

    ticket = next(e for e, *_ in listed(folder) if e.kind == "ticket" and e.ts > MARCH[0])
    position = folder.swaps()
    twin(folder, "amend", ticket.id, f"kg={ticket.value['net_kg'] + 3000}")
    assert folder.swaps() == position, "a ticket needs no time to be followed again"
    twin(folder, "rescale", "feed", 1.2, "--from", "2026-03-31T07:00", "--to", "2026-03-31T08:00")
    after, revised = march(folder), march(folder, "--revised")
    assert after == closed | {"revisions": after["revisions"]} and after["revisions"] > 3
    assert revised["balance"]["received_t"] == pytest.approx(closed["balance"]["received_t"] + 3)
    assert revised["total"]["fed_t"] == pytest.approx(closed["total"]["fed_t"] + 1.2, abs=0.01)

    twin(folder, "month", "2026-03", "--out", report := tmp_path / "march.html")
    assert 'title="Sorter: overhauled"' in report.read_text(encoding="utf-8")
    twin(folder, "month", "2026-03", "--out", book := tmp_path / "march.xlsx")
    sheets = {
        s.title: list(s.values) for s in openpyxl.load_workbook(io.BytesIO(book.read_bytes()))
    }
    was = closed["balance"]["received_t"]
    assert ("Received", pytest.approx(was)) in [row[:2] for row in sheets["Balance"]]
    assert ("Balance", "Received", "Mass, t", f"{was:.1f}", f"{was + 3:.1f}") in sheets["Revisions"]

    twin(folder, "withdraw", closed["closed"]["entry"])
    assert march(folder) == revised | {"closed": None, "revisions": 0}


@pytest.mark.parametrize(
    ("name", "says"), [("March", "is not a month"), ("2025-03", "no reading in")]
)
def test_a_wrong_month_is_refused(recorded, name, says):
    with pytest.raises(InputError, match=says):
        Month(recorded, name)


def test_a_price_that_is_known_afterwards_counts_from_its_date(folder):
    before = {day["name"]: day["margin"] for day in march(folder)["days"]}
    prices = [
        {"since": "2026-03-20", "product": "bottles", "grade": g, "price_per_t": p}
        for g, p in (("A", 400), ("B", 360))
    ]
    replay(changed_text(works.TEXT, {"prices": prices}), [], folder.path)
    after = {day["name"]: day["margin"] for day in march(folder)["days"]}
    made_t = folder.series().sums("product", at("2026-03-20"), at("2026-03-21"), source="bottles")
    assert after["2026-03-19"] == pytest.approx(before["2026-03-19"])
    assert after["2026-03-20"] - before["2026-03-20"] == pytest.approx(0.1 * made_t["mass_kg"][0])


def test_an_export_is_grouped_by_shift(recorded):
    span = "--from", "2026-03-02", "--to", "2026-03-03"
    head, *rows = (
        row.split(",")
        for row in twin(recorded, "export", "line", "--every", "shift", *span).split()
    )
    found = [(*row[:3], round(float(row[head.index("feed_kg")]), -1)) for row in rows]
    assert found == [
        ("2026-03-02T06:00:00+00:00", "First", "A", 6000),
        ("2026-03-02T07:00:00+00:00", "Second", "B", 6000),
    ]


def test_a_what_if_drops_a_supplier_and_adds_one(folder):
    base = folder_period(folder, at("2026-03-10", 6), at("2026-03-12", 8))

    def compared(suppliers):
        result = what_if(base, Scenario().changed(suppliers=suppliers), runs=2)
        ends = result["baseline"], result["variant"]
        pet_t = [sum(p["materials_t"]["pet"] for p in end["products"].values()) for end in ends]
        return ends[1]["feed_t"] - ends[0]["feed_t"], pet_t[1] - pet_t[0]

    loads = [t for t in TRUTH.tickets if at("2026-03-10") < t.ts < at("2026-03-13")]
    dirty_t = sum(ticket.net_kg for ticket in loads if ticket.supplier == "Dirty") / 1000
    fed_t, pet_t = compared({"dirty": {"factor": 0}})
    assert fed_t == pytest.approx(-dirty_t, abs=1.2)
    assert pet_t / fed_t == pytest.approx(MIXES["Dirty"][0], abs=0.04)
    new = {"mass_t": 5, "composition": {"pet": 0.9, "rejects": 0.1}}
    assert compared({ODD_NAME + "!": new}) == pytest.approx((5, 4.5), rel=0.05)
    with pytest.raises(InputError, match="did you mean 'Dirty'"):
        compared({"Dirt": {"factor": 0}})
