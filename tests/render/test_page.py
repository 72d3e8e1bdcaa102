import json
import re

import plotly.graph_objects as go
import pytest

from twin.cli.outputs import write_output
from twin.core.errors import InputError
from twin.render import palette
from twin.render.markup import Flagged, tag
from twin.render.page import Page
from twin.render.table import Table, numbers

ODD = "</script><b>&amp;"


def test_text_stays_text_in_every_part():
    page = Page(ODD, ODD)
    for add in (page.heading, page.paragraph, page.note):
        add(ODD)
    page.bullets([Flagged(ODD)])
    page.tiles([(ODD, ODD)])
    page.table(Table([ODD], [[ODD], [None]]))
    page.svg([tag("svg", ""), ODD], ODD)

    assert page.html().count("&lt;/script&gt;&lt;b&gt;&amp;amp;") == 13
    assert "script>" not in page.html()


def test_plotly_is_embedded_once_and_a_label_cannot_end_the_script():
    one, two = Page("One"), Page("Two")
    for page in (one, two, two):
        page.plot(go.Figure(go.Bar(x=[ODD], y=[1])))

    figures = re.findall('<script type="application/json">(.*?)</script>', two.html())

    assert [json.loads(figure)["data"][0]["x"] for figure in figures] == [[ODD], [ODD]]
    assert len(two.html()) - len(one.html()) < 10_000 < len(one.html())


def test_only_columns_of_numbers_align_right():
    page = Page("Bales")
    page.table(Table(["Product", *numbers("Mass")], [["7", "-1,200.5 t"], ["3", None]]))

    assert '<th class="text">Product</th><th class="number">Mass</th>' in page.html()


def test_saving_to_a_missing_folder_is_a_plain_error(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_output(tmp_path / "gone" / "report.html", Page("Bales").html())


@pytest.mark.parametrize("colour", ["INK", "MUTED", "BLUE", "WARNING", "ALARM"])
def test_text_colours_meet_the_contrast_of_wcag_aa(colour):
    channels = [value / 255 for value in bytes.fromhex(getattr(palette, colour)[1:])]
    red, green, blue = (((value + 0.055) / 1.055) ** 2.4 for value in channels)

    assert 1.05 / (0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05) >= 4.5


def test_plotly_accepts_the_template():
    assert go.Figure(layout={"template": palette.TEMPLATE}).layout.template.layout.colorway
