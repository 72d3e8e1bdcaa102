from itertools import combinations
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.model.balance import solve
from twin.model.plantfile import bundled, load_plant
from twin.model.routes import trace
from twin.queries.flows import steady_flows
from twin.render import palette
from twin.render.flowsheet import Note, flowsheet
from twin.render.flowsheet_layout import BoxSizes, lay_out
from twin.render.layers import untangled


def nodes(svg):
    return {g.get("data-node"): g for g in ElementTree.fromstring(svg) if g.get("data-node")}


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_plant_shows_each_part_once_and_fits_a_screen_unscaled(name):
    plant = load_plant(name)

    svg = flowsheet(plant, notes={})

    assert sorted(nodes(svg)) == sorted([*plant.infeeds, *plant.units, *plant.products])
    assert svg.count("data-node") == len(nodes(svg))
    root = ElementTree.fromstring(svg)
    if len(plant.units) <= 30:  # A larger one is scaled down.
        assert int(root.get("width")) <= 1920
        assert int(root.get("height")) <= 900


@settings(max_examples=25)
@given(
    ports=st.lists(st.lists(st.integers(-3, 11), min_size=1, max_size=3), min_size=12, max_size=12),
    columns=st.integers(2, 8),
)
def test_any_wiring_gives_separate_boxes_joined_by_its_lines(ports, columns):
    wiring = {str(unit): tuple(map(str, to)) for unit, to in enumerate(ports)}

    sheet = lay_out((("feed", ("0",)),), tuple(wiring.items()), BoxSizes(), columns)

    def touches(point, name, gap):
        return any(
            abs(point[0] - box.x) == box.width / 2 + gap and abs(point[1] - box.y) < box.height / 2
            for box in sheet.boxes
            if box.name == name
        )

    edges = {(unit, to) for unit in trace("0", wiring).order for to in wiring[unit]}
    assert {(x.source, x.destination) for x in sheet.lines} == edges | {("feed", "0")}
    assert all(touches(x.start, x.source, 0) for x in sheet.lines)
    assert all(touches(x.end, x.destination, 8) for x in sheet.lines)
    assert all(0 < b.x - sheet.left < sheet.width and 0 < b.y < sheet.height for b in sheet.boxes)
    for a, b in combinations(sheet.boxes, 2):
        assert abs(a.x - b.x) > a.width or abs(a.y - b.y) > (a.height + b.height) / 2


def test_a_shuffled_tree_is_untangled():
    links = [(child // 2, child) for child in range(2, 16)]

    layers = untangled([[1], [3, 2], [4, 7, 5, 6], [15, 8, 12, 10, 9, 14, 11, 13]], links)

    place = {node: at for layer in layers for at, node in enumerate(layer)}
    for layer in layers[1:]:
        parents = [place[node // 2] for node in layer]
        assert parents == sorted(parents)


def test_notes_show_and_only_the_abnormal_gets_strong_colour():
    plant = load_plant("single-stream", {"units.magnet.name": "<b>&\x01"})
    notes = {"magnet": Note("clogged", "<i>"), "pet": Note("running", "1 t/h", level=0.25)}

    drawn = nodes(flowsheet(plant, notes))

    assert [t.text for t in drawn["magnet"].findall("{*}text")] == ["<b>& ", "■ Clogged · <i>"]
    strokes = {name: group.find("{*}rect").get("stroke") for name, group in drawn.items()}
    assert [name for name in strokes if strokes[name] == palette.ALARM] == ["magnet"]
    _, whole, filled = (float(bar.get("width")) for bar in drawn["pet"].findall("{*}rect"))
    assert filled / whole == 0.25


def test_lines_are_wider_for_more_flow_and_survive_a_gap_in_the_data():
    plant = load_plant("bottle-plant")
    flows = steady_flows(plant, solve(plant))

    def widths(flows):
        paths = ElementTree.fromstring(flowsheet(plant, flows=flows)).iter()
        return [float(path.get("stroke-width")) for path in paths if path.get("class") == "stream"]

    assert flows["feed", plant.feed.to] == pytest.approx(plant.feed.rate_tph)
    assert widths(flows)[0] > max(widths(flows)[1:])
    assert widths(dict.fromkeys(flows, float("nan"))) == widths(None)
