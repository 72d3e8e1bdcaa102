"""However a table is saved, it gives the same readings."""

import gzip
import io
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.files.input_table import open_table
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.stoplogs import read_stops
from twin.model.plantfile import load_plant

T0 = 1772427600.0  # 06:00 in Berlin.
TAGS = '[tags."Förderband"]\nto = "feed/rate_tph"'
HEADER = "time,Förderband,feed/total_t\n"
ROWS = ["2026-03-02 06:00:00,5.5,1200.25\n", "2026-03-02 06:01:00,7.125,1200.5\n"]
CLEAN = HEADER + "".join(ROWS)
EXPECTED = [
    Reading(T0, "feed", "rate_tph", 5.5),
    Reading(T0, "feed", "total_t", 1200.25),
    Reading(T0 + 60, "feed", "rate_tph", 7.125),
    Reading(T0 + 60, "feed", "total_t", 1200.5),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
    },
    "decomposed": CLEAN.replace("ö", "o\N{COMBINING DIAERESIS}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "upper case": CLEAN.upper(),
    "words": CLEAN.replace("feed/total_t", "Feed/Total T"),
    "titles": "Shift report\nStart:,2026-03-02 06:00,End:,2026-03-02 14:00\n,,\n" + CLEAN,
    "comments and blanks": HEADER + "\n# checked\n" + ",,\n".join(ROWS),
    "units row": HEADER + ",t/h,t\n" + "".join(ROWS),
    "units in names": CLEAN.replace("band", "band [t/h]").replace("time", "time (local)"),
    "total row": CLEAN + "Total,12.625,2400.75\n",
    "pages": "".join(f"Shift report\n{HEADER}{row}" for row in ROWS),
    "joined": HEADER + ROWS[0] + "feed/total_t,time,Förderband\n1200.5,2026-03-02 06:01,7.125\n",
    "newest first": HEADER + "".join(reversed(ROWS)),
    "unnamed time": CLEAN.removeprefix("time"),
    "date and time apart": CLEAN.replace("time", "Datum,Uhrzeit").replace(" ", ","),
    "note over two lines": HEADER[:-1] + ",note\n" + ROWS[0][:-1] + ',"wet,\nheavy"\n' + ROWS[1],
}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SIX = datetime.fromisoformat("2026-03-02 06:00")
CELLS = [
    HEADER.strip().split(","),
    [SIX, 5.5, 1200.25],
    [SIX + timedelta(minutes=1), 7.125, 1200.5],
]


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_readings(read, way):
    assert read(SAVED[way], TAGS) == (EXPECTED, [])


@pytest.mark.parametrize(("name", "code_page"), [("Весы", "cp1251"), ("皮带秤", "gbk")])
def test_the_tag_map_settles_the_code_page(read, name, code_page):
    content = CLEAN.replace("Förderband", name).encode(code_page)
    assert read(content, TAGS.replace("Förderband", name)) == (EXPECTED, [])


def test_a_western_letter_may_first_appear_far_down(read):
    rows = "".join(f"{T0 + n},feed/total_t,1\n" for n in range(3000))
    readings, rejected = read(
        f"time,tag,value\n{rows}{T0 - 1},Förderband,4\n".encode("cp1252"), TAGS
    )
    assert (readings[0].value, rejected) == (4, [])


@pytest.mark.parametrize("epoch", ["WINDOWS_EPOCH", "MAC_EPOCH"])
def test_a_workbook_is_read_from_the_sheet_with_the_data(read, epoch):
    book = workbook(Notes=[["Exported on Monday"]], Data=[["Shift report"], [], *CELLS])
    book.epoch = getattr(openpyxl.utils.datetime, epoch)
    assert read(saved(book), TAGS) == (EXPECTED, [])


def test_two_sheets_of_data_need_a_choice(read):
    content = saved(workbook(Monday=CELLS, Tuesday=CELLS[:2]))
    with pytest.raises(InputError, match="--sheet: 'Monday', 'Tuesday'"):
        read(content, TAGS)
    assert read(content, TAGS, sheet="tuesday") == (EXPECTED[:2], [])


def test_a_cell_shown_as_a_percentage_is_one(read):
    book = workbook(Data=[["time", "rougher/level_pct"], [SIX, 0.42]])
    book["Data"]["B2"].number_format = "0.0%"
    assert read(saved(book))[0] == [Reading(T0, "rougher", "level_pct", 42.0)]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ("2026-03-02 06:02:00,5,5,1201\n", "4 cells under 3"),
        ('2026-03-02 06:02:00,"5,1201\n', "never closed"),
        ("2026-03-02 06:02:00,5", "ends in the middle"),
    ],
)
def test_a_broken_row_is_rejected_whole(read, bad, words):
    readings, (rejected,) = read(CLEAN + bad, TAGS)
    assert readings == EXPECTED
    assert "line 4" in rejected.detail
    assert words in rejected.detail


def totals(*cells, separator=","):
    rows = (f'{T0:.0f}{n:03}{separator}"{cell}"\n' for n, cell in enumerate(cells))
    return f"time{separator}feed/total_t\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (("1,25", "1,234"), 1.234),
        (("999.5", "1,234"), 1234),
        (("999,5", "1.234"), 1234),
        (("980", "1,020"), 1020),
        (("7", "7,125"), 7.125),
        (("1.234",), 1.234),
        (("1,234,567",), 1234567),
    ],
)
def test_neighbours_settle_a_number_with_three_digits_after_its_mark(read, cells, last):
    assert read(totals(*cells))[0][-1].value == last


def test_thousands_commas_among_decimal_commas_are_damage(read):
    readings, (rejected,) = read(totals("988,5", "9,887,715", "989,25"))
    assert [reading.value for reading in readings] == [988.5, 989.25]
    assert "'9,887,715' is not a number" in rejected.detail


def test_a_comma_that_nothing_settles_names_the_option(read):
    with pytest.raises(InputError, match=r"line 2: '1,234' can mean 1\.234 or 1234.*--decimal"):
        read(totals("1,234"))
    assert read(totals("1,234"), decimal="point")[0][0].value == 1234
    assert read(totals("1,234"), decimal="comma")[0][0].value == 1.234


def test_any_table_can_be_opened_by_the_names_that_it_should_have(save):
    path = save("Sieve analysis\n\nMaterial;Size (mm)\nPET;80\n")
    table = open_table(path, lambda name: name == "Material")
    assert table.column("size") == 1
    assert [(row.line, row.cells) for row in table.rows()] == [(4, ["PET", "80"])]


FOREIGN = {"cp1251": "Затор", "cp1253": "βλάβη", "gbk": "堵塞", "cp932": "ベルト", "cp949": "막힘"}


@pytest.mark.parametrize("code_page", FOREIGN)
def test_another_script_is_refused_until_its_code_page_is_named(save, code_page):
    log = f"start,end,reason\n2026-03-02 06:00,06:05,{FOREIGN[code_page]}\n"
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        list(read_stops(save(log.encode(code_page)), UTC))
    for saved_as in code_page, "utf-8", "utf-16":  # One command may be given files of each.
        (stop,) = read_stops(save(log.encode(saved_as)), UTC, ReadOptions(encoding=code_page))
        assert stop.reason == FOREIGN[code_page]


def test_the_code_page_applies_to_json_lines_and_must_exist(read):
    line = f'{{"topic": "Весы", "ts": {T0}, "value": 5.5}}'.encode("cp1251")
    assert read(line, TAGS.replace("Förderband", "Весы"), encoding="cp1251") == (EXPECTED[:1], [])
    with pytest.raises(InputError, match="--encoding: 'russian'"):
        read(line, encoding="russian")


def test_a_plant_file_in_another_script_must_be_unicode(save):
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        load_plant(save('format = 1\ntitle = "Линия"'.encode("cp1251"), "plant.toml"))
