import pytest

from twin.cli.tables import print_table
from twin.model.plantfile import load_plant
from twin.render.formatter import SHORT_TON_KG, Formatter
from twin.render.markup import Flagged, div
from twin.render.table import Column, Table, estimated

ODD = "=[bold]<b>\u2013"
TABLE = Table(
    ["Name", Column("Gain", "number", 1, "kWh"), estimated("Made", "mass"), Column("Took", "span")],
    [[ODD, -1234.56, 2 * SHORT_TON_KG, 600], [Flagged("Off"), "never", None, None]],
)


@pytest.fixture(scope="module")
def fmt():
    return Formatter(load_plant("bottle-plant"), short_tons=True)


def test_the_terminal_gets_names_as_they_are_and_figures_in_ascii(fmt, capsys):
    print_table(TABLE, fmt)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    assert "Name Gain, kWh Made, ton Took" in lines
    assert f"{ODD} -1,234.6 2.00 10 min" in lines
    assert "Off never - -" in lines


def test_html_escapes_text_but_keeps_markup_that_the_builder_made(fmt):
    assert "=[bold]&lt;b&gt;" in TABLE.html(fmt)
    assert '<td class="number">never</td>' in TABLE.html(fmt)
    assert "<div>&lt;</div>" in Table([""], [[div("", "<")]]).html()


def test_csv_has_bare_numbers_and_no_formula(fmt):
    assert TABLE.csv(fmt).decode("utf-8-sig").splitlines() == [
        'Name,Gain (kWh),"Made (ton, estimated)",Took (min)',
        f"'{ODD},-1234.56,2.0,10.0",
        "Off,never,,",
    ]


def test_a_column_in_the_units_of_a_plant_needs_its_formatter():
    with pytest.raises(TypeError, match="'Made' needs a Formatter"):
        TABLE.cells()
