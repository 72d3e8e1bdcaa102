import io
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.feeds.files.stream_names import StreamNames
from twin.model.plantfile import parse_plant
from twin.model.signals import lab_classes

RIVERSIDE = Path(__file__).parents[2] / "plants" / "riverside"
LB = 0.45359237  # By definition.
NINE = datetime(2026, 3, 2, 9, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
NOON = NINE + 3 * 3600
TAG = """[tags.BTL]
to = "bottle_bales/audit"
materials = { Clear = "bottles", Blue = "bottles", "Fines <2in" = "rest", "Film <5 g" = "rest" }
"""
IN_LB = f'{TAG}unit = "lb"\n'
SECOND = (
    '[tags.RES]\nto = "residue/audit"\nmaterials = { Clear = "rest", Mix = ["rest", "bottles"] }\n'
)
NINE_TO_ONE = pytest.approx({"bottles": 9, "rest": 1})


@pytest.fixture(scope="module")
def riverside():
    return parse_plant((RIVERSIDE / "plant.toml").read_text(encoding="utf-8"))


@pytest.fixture
def sample(read):
    """The value of a sheet with one row, or why it is refused."""

    def sample(headings, cells, tags="", stream="Bottle bales", title=""):
        text = f"{title}\nDate,Time,Stream,{headings}\n2026-03-02,09:00,{stream},{cells}\n"
        try:
            (reading,), () = read(text, tags)
        except InputError as error:
            return str(error)
        return reading.value

    return sample


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_the_workbook_of_a_large_plant_is_read_as_it_is(riverside, caplog):
    def audit(hour, minute, source, bale, pounds):
        ts = datetime(2026, 11, 2, hour, minute, tzinfo=ZoneInfo("America/Chicago")).timestamp()
        keys = "pet_bottle pet_thermoform hdpe_nat hdpe_col ubc mixed_paper glass_broken trash"
        kg = {key: lb * LB for key, lb in zip(keys.split(), pounds, strict=True)}
        return Reading(ts, source, "audit", pytest.approx(kg), bale)

    assert list(read_recording(RIVERSIDE / "lab.xlsx", riverside)) == [
        audit(9, 10, "pet_bales", "P-1042", [88.1, 9.2, 0.4, 0.3, 0.6, 0.9, 1.1, 2.2]),
        audit(11, 10, "hdpe_n_bales", "N-77", [1, 0.2, 93, 3.3, 0.1, 0.4, 0.5, 1.5]),
        audit(13, 0, "feed", "North district", [9, 2, 2.2, 2.4, 2.8, 110, 24, 48]),
    ]
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "source"),
    [
        *[(name, "pet_bales") for name in ("PET audit", "pet_bales", "pet", "PET bale")],
        *[(name, "hdpe_n_bales") for name in ("HDPE Natural", "HDPE-N", "HDPE nat.")],
        *[(name, "feed") for name in ("feed", "Inbound", "In-feed", "Input material")],
        ("OCC", "occ_bales"),
        ("Mixed paper", "mp_bales"),
        *[(name, None) for name in ("HDPE", "PE", "OCC #12", "PET trays", "Mixed", "Bales", "")],
    ],
)
def test_a_stream_is_found_only_if_no_other_can_be_meant(riverside, name, source):
    assert StreamNames(riverside).get(name) == source


def test_inbound_is_not_enough_where_there_are_two_infeeds(plant_with):
    second = '[feeds.side]\nto = "cleaner"\nrate_tph = 1\ncomposition = { rest = 1.0 }'
    streams = StreamNames(plant_with(second))

    assert [streams.get(name) for name in ("Inbound", "Side", "feed")] == [None, "side", "feed"]


def test_the_tag_that_a_rejection_offers_mends_it(sample):
    problem = sample("Bottles (kg),Rest (kg)", "9,1", stream="Bottles-2")
    assert "export.csv, line 3: 'Bottles-2' is not" in problem

    tag = "[tags]\n" + problem.partition("as in ")[2]
    assert tag.endswith('{ to = "bottle_bales/audit" }')
    assert sample("Bottles (kg),Rest (kg)", "9,1", tag, "Bottles-2") == NINE_TO_ONE


def test_a_stream_may_have_the_name_of_a_class(sample):
    tag = '[tags.Bottles]\nto = "bottle_bales/audit"'
    assert sample("Bottles,Rest", "9,1", tag, "Bottles") == NINE_TO_ONE


@pytest.mark.parametrize(
    ("headings", "cells", "tags"),
    [
        ("Bottles (kg),Rest [kg]", "9,1", ""),
        ("bottles_g,Rest in g", "9000,1000", ""),
        ("Bottles,Rest", "9 kg,1000g", ""),
        ("Unit,Bottles,Rest", "g,9000,1000", ""),
        ("Bottles,Rest,Total (g)", "9000,1000,", ""),
        ("Bottles,Rest,Sample weight (kg)", "9,1,10.15", ""),
        ("Bottles %,Rest (%),Sample (kg),Total", "90,10,10,100", ""),
        ("Bottles,Rest,Weight (kg)", "90%,10 %,10", ""),
        ("Bottles (kg),Bottles (%),Rest (kg),Rest (%),Impurity %", "9,90,1,10,10", ""),
        ("Bale (kg),Bottles,Rest,Moisture,Load no.,Supplier", "300,9,1,4,17,4711", ""),
        ("Bottles,Rest,Contaminants,Total", "9,1,1,10", ""),
        ("Bottles,Rest,Glass,Remarks", "9,1,0,wet", ""),
        ("CLEAR,Blue,Fines < 2 in", "6,3,1", TAG),
        ("Clear,Film <5 g", "9,1", TAG),
        ("Clear,Rest,Caps", "9,1,14", f'{TAG}ignore = ["Caps"]'),
        ("Clear,Rest", f"{9 / LB},{1 / LB}", IN_LB),
    ],
)
def test_each_way_to_write_nine_kilograms_and_one(sample, headings, cells, tags):
    assert sample(headings, cells, tags) == NINE_TO_ONE


@pytest.mark.parametrize(
    ("headings", "cells", "tags", "problem"),
    [
        ("Bottles,Rest,Total", "9,1,19", "", "'Total' is 19, but the classes add up to 10"),
        ("Bottles (kg),Rest (kg),Total", "9,1,19", "", "'Total' is 19"),
        ("Bottles,Rest,Total (kg)", "90,10,25", "", "Shares need % in headings"),
        ("Bottles %,Rest %,Total (kg)", "0.9,0.1,10", "", "add up to 0.1"),
        ("Bottles %,Rest %,Total", "90,10,100", IN_LB, "shares need the sample's mass"),
        ("Bottles,Rest,Total (%)", "90,10,100", "", "shares need the sample's mass"),
        ("Bottles,Rest,Total (oz)", "9,1,10", "", "unknown unit 'oz'"),
        ("Bottles,Rest (g)", "9,1000", "", "the unit of the classes is not clear"),
        ("Clear,Rest,Total (kg)", "9,1,10", IN_LB, "is in kg, but the tag 'BTL' has lb"),
        ("Claer,Blue,Rest", "6,3,1", TAG, "'Claer' is not a class of bottle_bales (did you m"),
        ("Clear,Rest,Fines >2in,Total", "9,1,0.1,10.1", TAG, "'Fines >2in' is not a class"),
        ("Clear,Rest,Rest (pcs)", "9,1,40", TAG, "'Rest (pcs)' is not a class"),
        ("Clear,Blue,Rest", "10,-1,1", TAG, "Blue: '-1' is not a number of 0 or more"),
        ("Bottles,Rest", "9,#REF!", "", "'#REF!' is not a number"),
        ("Bottles,Rest", "0,0", "", "the sample weighs nothing"),
        ("Bottles,Rest", ",", "", "no class has a mass"),
        ("Bottles,Rest,Rest", "9,1,1", "", "two columns are called 'Rest'"),
        ("Weight (kg)", "310", "", "For a list of bale weights, use the headings Date"),
        ("Clear,Blue,Total", "9,1,10", "", "no column is a class that the plant file knows"),
        ("Bale,Bottles,Rest", f"{'B' * 81},9,1", "", "the bale id has 81 characters"),
    ],
)
def test_a_doubtful_row_is_refused_with_its_cause(sample, headings, cells, tags, problem):
    assert problem in sample(headings, cells, tags)


def test_a_title_may_give_the_unit(sample):
    assert sample("Bottles,Rest", "9000,1000", title="All weights in g") == NINE_TO_ONE
    assert sample("Bottles,Rest", "9,1", title="G shift: 500 lb bales") == NINE_TO_ONE
    assert "not clear" in sample("Bottles,Rest,Total (kg)", "9,1,10", title="Audits (lb)")


def test_other_streams_take_the_unit_of_the_tags_if_it_is_one(sample):
    in_pounds = pytest.approx({"bottles": 9 * LB, "rest": LB})
    assert sample("Clear,Rest", "9,1", IN_LB, "Inbound") == in_pounds
    assert sample("Clear,Rest,Total (kg)", "9,1,10", IN_LB, "Inbound") == NINE_TO_ONE
    assert "have no unit" in sample("Blue,Rest", "9,1", IN_LB + SECOND, "Inbound")


def test_kilograms_are_assumed_aloud_and_not_in_a_us_plant(sample, save, plant_with, caplog):
    assert sample("Bottles,Rest", "9,1") == NINE_TO_ONE
    assert "taken to be in kg" in caplog.text

    plant = plant_with().model_copy(update={"units_of_measure": "US"})
    with pytest.raises(InputError, match="the masses have no unit"):
        list(read_recording(save("Date,Stream,Bottles,Rest\n2026-03-02,feed,9,1\n"), plant))


def test_an_empty_cell_is_not_a_zero(sample):
    assert sample("Bottles,Rest,Other", "9,,1") == {"bottles": 9, "#": 1}
    assert sample("Bottles,Rest,Other", "9,0,-") == {"bottles": 9, "rest": 0}


def test_the_classes_of_a_source_are_its_own_or_those_that_all_tags_agree_on(plant_with, sample):
    plant = plant_with(TAG + SECOND)

    assert lab_classes(plant_with(), "feed") == {}
    assert lab_classes(plant, "residue") == {"Clear": "rest", "Mix": "bottles+rest"}
    assert list(lab_classes(plant, "feed")) == ["Blue", "Fines <2in", "Film <5 g", "Mix"]
    assert sample("Blue,Clear", "9,1", TAG + SECOND, "RES") == NINE_TO_ONE
    assert "'Clear' is not a class of feed" in sample("Blue,Clear", "9,1", TAG + SECOND, "feed")


def test_sums_and_notes_are_no_samples_and_a_bad_row_costs_no_other(read):
    readings, rejected = read(
        "Date,Time,Product,Bale no.,Bottles,Rest,Total (kg)\n"
        "2026-03-02,09:00,Bottle bales,17,9,1,10\n"
        ",10:00,Bottle bales,-,9,1,10\n"
        "2026-03-02,11:00,,18,9,1,10\n"
        "2026-03-02,,Daily total,,27,3,30\n"
        "Average,,,,9,1,10\n"
        ",,,,,,0\n"
        "Checked by Ana,,,,,,\n"
    )

    assert [(r.ts, r.ref) for r in readings] == [(NINE, "17"), (NINE + 3600, None)]
    assert [r.detail.rpartition("export.csv, ")[2] for r in rejected] == [
        "line 4: the stream is missing"
    ]


@pytest.mark.parametrize(
    ("headings", "cells", "ts"),
    [
        (["Sample date"], ["2026-03-02"], NOON),
        (["Date"], [date(2026, 3, 2)], NOON),
        (["Date", "Time"], ["2026-03-02", None], NOON),
        (["Date"], [datetime.fromisoformat("2026-03-02T09:00")], NINE),
        (["Date sampled", "Time sampled"], ["2026-03-02", "00:00"], NINE - 9 * 3600),
    ],
)
def test_a_sample_without_a_time_of_day_is_from_noon(read, caplog, headings, cells, ts):
    rows = [
        [*headings, "Stream", "Supplier", "Bottles", "Rest"],
        [*cells, "feed", "Total AG", 9, 1],
    ]

    (reading,), () = read(workbook(Audits=rows))

    assert reading.ts == ts
    assert ("12:00" in caplog.text) == (ts == NOON)


def test_samples_of_one_time_are_kept_apart_and_a_repeated_row_is_not(read):
    rows = ["09:00,9,1", "09:00,8,2", "09:00,9,1", ",7,3"]
    text = "Stream,Date,Time,Bottles,Rest\n" + "".join(f"feed,2026-03-02,{r}\n" for r in rows)

    readings, rejected = read(text)

    assert [reading.ts for reading in readings] == [NINE, NINE + 1, NOON]
    assert [item.cause for item in rejected] == ["repeated sample"]


ONE_STREAM = [["Time", "Bottles (kg)", "Rest (kg)"], ["2026-03-02 09:00", 9, 1]]


def test_each_sheet_of_samples_is_read(read, caplog):
    shares = [["Time", "Bottles %", "Rest %", "Total (kg)"], ["2026-03-02 09:00", 90, 10, 10]]
    book = workbook(
        Residue=ONE_STREAM,
        March=[["Stream: Inbound"], *ONE_STREAM],
        Shares=[["Residue audits 2026"], *shares],
        Summary=[["Stream", "Bottles", "Rest"], ["Residue", 9, 1]],
    )

    readings, (rejected,) = read(book)

    assert {reading.source for reading in readings} == {"residue", "feed"}
    assert "sheet 'Shares', row 3: repeats a sample of" in rejected.detail
    assert "'Summary': is not a table of samples" in caplog.text
    assert [reading.source for reading in read(book, sheet="march")[0]] == ["feed"]


def test_a_sheet_without_a_stream_column_needs_one_name(read, save):
    book = workbook(Sheet1=ONE_STREAM)

    assert read(save(book, "residue_audits_2026-03.xlsx"))[0][0].source == "residue"
    assert read(save(book, "residue.xlsx"), unit="bottle_bales")[0][0].source == "bottle_bales"
    for unnamed in (book, workbook(Residue=[["Inbound"], *ONE_STREAM])):
        with pytest.raises(InputError, match="does not name one stream"):
            read(unnamed)


def test_rows_under_a_further_title_are_not_taken_for_the_first_stream(read):
    rows = [["Residue"], *ONE_STREAM, ["Cans"], ONE_STREAM[0], ["2026-03-02 10:00", 1, 9]]

    readings, rejected = read(workbook(Sheet1=rows))

    assert [reading.ts for reading in readings] == [NINE]
    assert "row 6: the sheet does not name one stream" in rejected[-1].detail


def test_an_export_whose_tags_are_called_like_materials_is_still_one(save, plant_with):
    tags = '[tags]\nBottles = { to = "bottle_bales/rate_tph" }\nRest = { to = "residue/rate_tph" }'
    path = save("Time,Product,Bottles,Rest\n2026-03-02 09:00,feed,3,2\n")

    items = list(read_recording(path, plant_with(tags), ReadOptions()))

    assert not any(isinstance(item, Rejected) for item in items)
    assert [item.signal for item in items] == ["rate_tph"] * 2
