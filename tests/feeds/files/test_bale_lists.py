from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.files.book_sheets import read_book
from twin.feeds.files.options import MassUnit, ReadOptions

NINE = datetime(2026, 3, 2, 9, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
BALE = Reading(NINE, "bottle_bales", "bale_kg", 310.0, "B-17")
ROW = "2026-03-02,09:00,Bottle bales,B-17"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"Date,Time,Product,Bale,Weight (kg)\n{ROW},310", {}),
        (f"Date,Time,Product,Bale,Weight\n{ROW},310 kg", {}),
        (f"Date,Time,Product,Bale,Weight\n{ROW},0.31", {"mass_unit": MassUnit.T}),
        (f"Date,Time,Material,Bale no.,Net,Unit,Operator,Shift\n{ROW},310,kg,Ana,2", {}),
        (f"Date,Time,Product,Bale #,Gross,Tare,Net (kg),Grade\n{ROW},330,20,310,1", {}),
        (f"Bales of March\n\nDate,Time,Product,Bale,Bale weight kg\n{ROW},310\nTotal,,,,310", {}),
        ("Datum;Zeit;Produkt;Ballen;Gewicht (kg)\n02.03.2026;09:00;bottle_bales;B-17;310,0", {}),
        ("Time,Bale,Weight (kg)\n2026-03-02 09:00,B-17,310", {"unit": "bottle_bales"}),
    ],
)
def test_a_list_of_bales_gives_their_weights(read, save, plant_with, text, options):
    assert read(f"{text}\n", **options) == ([BALE], [])
    assert read_book(save(text), plant_with(), ReadOptions()) is None


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Product,Bale,Weight\nBottle bales,17,310", "add the columns Date and Time"),
        ("Date,Product,Bale,Weight (kg)\n2026-03-02,Bottle bales,17,310", "needs the time of day"),
        (f"Date,Time,Product,Bale,Weight\n{ROW},310", "line 2: the weight's unit is not clear"),
        (f"Date,Time,Product,Bale,Weight (tons)\n{ROW},0.3", "the weight's unit is not clear"),
        ("Time,Bale,Weight (kg)\n2026-03-02 09:00,17,310", "names no product"),
        (f"Date,Time,Product,Bale,Weight (kg),Clear,Blue\n{ROW},50,45,5", "no column is a class"),
        (f"Date,Time,Product,Bale,Weight (kg),Buyer\n{ROW},310,Mill", "add them with|no column"),
    ],
)
def test_what_a_list_does_not_say_is_not_guessed(read, text, problem):
    with pytest.raises(InputError, match=problem):
        read(f"{text}\n")


def test_a_bad_row_costs_no_other(read):
    rows = "10:00,Glass,18,300", "11:00,Bottle bales,19,", ",Bottle bales,20,305"
    rows = [f"2026-03-02,{row}" for row in (*rows, "12:00,Bottle bales,21,31000")]

    readings, rejected = read("\n".join(["Date,Time,Product,Bale,kg", f"{ROW},310", *rows, ""]))

    assert readings == [BALE]
    causes = ["unknown product", "not a number", "bad time", "out of range"]
    assert [each.cause for each in rejected] == causes
    assert all(f"line {line}" in each.detail for line, each in enumerate(rejected, start=3))


def test_a_sheet_may_be_named_after_its_product(read, tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.title = "Bottle bales"
    book.active.append(["Date", "Time", "Bale", "Weight (lb)"])
    book.active.append([date(2026, 3, 2), time(9), "B-17", 1000])
    book.create_sheet("Sums").append(["Product", "Weight"])
    book.save(tmp_path / "bales.xlsx")

    assert read(tmp_path / "bales.xlsx") == ([BALE._replace(value=pytest.approx(453.59237))], [])
    assert "'Sums': is not a list of bales" in caplog.text
