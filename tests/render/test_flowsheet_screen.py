"""The flowsheet of the Line page, judged by the SVG that it writes."""

import random
import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from twin.model.balance import solve
from twin.model.plant import Plant
from twin.model.plantfile import bundled, load_plant, parse_plant, plant_text
from twin.queries.flows import route, steady_port_flows
from twin.render import palette
from twin.render.areas import areas_of
from twin.render.flowsheet_diagrams import one_area, plant_by_area, text_width
from twin.render.flowsheet_notes import Note
from twin.render.flowsheet_screen import screen

WALL, TABLET, PHONE = 1840, 740, 300
WORDS = "PET", "optical sorter", "QC", "Überbandmagnet", "選別機", "W" * 30, "no. 2", "<b>&"


@pytest.fixture(scope="module")
def large():
    return load_plant("large-plant")


def random_plant(seed):
    """With loops, gates, long names, balers, and for odd seeds some areas of its own."""
    rng = random.Random(seed)
    count, units = rng.choice([6, 14, 34, 50]), {}

    def named():
        return {"name": " ".join(rng.choices(WORDS, k=rng.randint(1, 3)))}

    for n in range(count):
        near = [f"u{m}" for m in range(max(n - 2, 0), min(n + 7, count))]
        others = rng.choices([*near, *(f"p{m}" for m in range(8))], k=rng.choice([0, 0, 1, 1, 4]))
        ways = [f"u{n + 1}" if n + 1 < count else "p0", *others]
        ports = {f"{rng.choice(WORDS)}_{k}": to for k, to in enumerate(ways)}
        unit = {"kind": "gate", "to": ports} if others else {"kind": "conveyor", "to": ways[0]}
        units[f"u{n}"] = unit | named() | ({"area": f"A{n // 5 % 4}"} if seed % 2 and n % 7 else {})
    baled = {"bale_kg": 100.0, "baler": ["b0", "b1"]}
    feed = {"rate_tph": 1.0, "composition": {"pet": 1.0}}
    return Plant.model_validate(
        {
            "format": 1,
            "name": "random",
            "feed": feed | {"to": "u0"},
            "feeds": {"second": feed | {"to": "u2"}},
            "units": units,
            "products": {f"p{n}": named() | (baled if n % 3 else {}) for n in range(8)},
            "balers": {"b0": named() | {"area": "A0"}, "b1": {}},
        }
    )


def edges(plant):
    fed = {(name, feed.to) for name, feed in plant.infeeds.items()}
    return fed | {(name, to) for name, unit in plant.units.items() for to in unit.destinations}


def drawn(plant, notes=None, marked=None, opened=None, across=WALL):
    """All areas are open, unless some are named. Every line has its greatest width."""
    opened = {area.key for area in areas_of(plant)} if opened is None else opened
    flows = dict.fromkeys(edges(plant), 1.0)
    return ElementTree.fromstring(screen(plant, notes or {}, flows, marked, opened, across))


def node(page, name):
    return page.find(f".//*[@data-node='{name}']")


def words(element):
    return [text.text for text in element.findall("{*}text")]


def lines(page, kind="stream"):
    found = (path for path in page.iter() if kind in path.get("class", "").split())
    return {tuple(path.get("data-line").split()) for path in found}


def points(path):
    """``[point, x and y]`` along an SVG path."""
    at, found, t = np.zeros(2), [], np.linspace(0, 1, 40)[:, None]
    for command, numbers in re.findall(r"([A-Za-z])([^A-Za-z]*)", path):
        values = [float(number) for number in re.findall(r"-?[\d.]+", numbers)]
        origin = at if command.islower() else np.zeros(2)
        if command in "HhVv":
            axis, ends = command in "Vv", at.copy()[None]
            ends[0, int(axis)] = origin[int(axis)] + values[0]
        else:
            ends = origin + np.reshape(values, (-1, 2))
        curve = [at, *ends]
        while len(curve) > 1:  # De Casteljau's rule.
            curve = [(1 - t) * a + t * b for a, b in pairwise(curve)]
        if command not in "Mz":
            found.append(curve[0])
        at = ends[-1] if len(ends) else at
    return np.concatenate(found)


def extent(element):
    """Left, top, right and bottom of a text or an outline."""
    if element.get("d"):
        along = points(element.get("d"))
        return *along.min(axis=0), *along.max(axis=0)
    x, y = float(element.get("x")), float(element.get("y"))
    if not element.text:
        return x, y, x + float(element.get("width")), y + float(element.get("height"))
    size = float(element.get("font-size"))
    width = float(element.get("textLength", text_width(element.text, size)))
    left = x - width * {"start": 0, "end": 1, None: 0.5}[element.get("text-anchor")]
    return left, y - 0.75 * size, left + width, y + 0.2 * size


def overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def within(a, b):
    return b[0] <= a[0] and b[1] <= a[1] and a[2] <= b[2] and a[3] <= b[3]


def assert_tidy(svg):
    left, top, width, height = map(float, svg.get("viewBox").split())
    solids, streams = [], []
    for group in svg:
        texts = list(map(extent, group.findall("{*}text")))
        if (outline := group.find("*[@class='outline']")) is None:
            solids += texts
            streams.append(points(group[0].get("d")))
        else:
            solids.append(extent(outline))
            assert all(within(text, solids[-1]) for text in texts), words(group)
            assert not any(overlap(a, b) for a, b in combinations(texts, 2)), words(group)
    assert not [pair for pair in combinations(solids, 2) if overlap(*pair)]
    x, y = np.concatenate(streams).T if streams else np.array([[left], [top]])
    for each in (*solids, (x.min(), y.min(), x.max(), y.max())):
        assert within(each, (left, top, left + width, top + height))
    for a, b, c, d in solids:  # A line begins on the edge of its box, and is rounded to a tenth.
        assert not ((a + 0.2 < x) & (x < c - 0.2) & (b + 0.2 < y) & (y < d - 0.2)).any()


@pytest.mark.parametrize("which", [*bundled(), *range(10)])
def test_nothing_overlaps_and_every_machine_and_stream_is_drawn(which):
    plant = load_plant(which) if isinstance(which, str) else random_plant(which)
    notes = dict.fromkeys(plant.sources(), Note("bypassed", "1,234.5 t/h", 0.5))
    baled = {(name, baler) for name, spec in plant.products.items() for baler in spec.balers}

    for across in (WALL, TABLET) if which != "large-plant" else (WALL, 1280, TABLET, PHONE):
        page = drawn(plant, notes, across=across)

        for svg in page.findall(".//{*}svg"):
            assert_tidy(svg)
        assert {*plant.infeeds, *plant.places("machine")} <= {
            g.get("data-node") for g in page.iter()
        }
        assert edges(plant) | baled <= lines(page)


@pytest.mark.parametrize("keys", ["its own", "automatic"])
def test_the_large_plant_fits_a_screen_with_any_one_area_open(keys):
    text = plant_text("large-plant")
    plant = parse_plant(text if keys == "its own" else re.sub(r"(?m)^area = .*", "", text))
    areas = areas_of(plant)

    overview = plant_by_area(plant, areas, WALL).layout

    assert 5 <= len(areas) <= 9
    assert sorted(name for area in areas for name in area.units) == sorted(plant.units)
    assert sum(line.returns for line in overview.lines) == 1  # The containers that go round again.
    for layout in (one_area(plant, area, WALL).layout for area in areas):
        assert max(layout.width, overview.width) <= WALL / 0.86
        assert overview.height + layout.height <= 660  # Of 1080, beside the frame and the balers.
    assert areas[-1].label == "Residue line" and "compactor_2" in areas[-1].units


def test_a_small_plant_has_areas_only_if_its_file_names_them():
    plant = load_plant("single-stream")
    named = load_plant("single-stream", {"units.magnet.area": "Last-chance cabin"})

    assert areas_of(plant) == []
    labels = {area.label: area.units for area in areas_of(named)}
    assert labels["Last-chance cabin"] == ("magnet",)
    assert sum(map(len, labels.values())) == len(plant.units)


@pytest.mark.parametrize(
    ("states", "said", "colour"),
    [
        ({"pet_os": "down", "magnet": "blocked"}, "■ Down · OS-3 PET", palette.ALARM),
        ({"pet_os": "down", "magnet": "clogged"}, "■ 1 clogged, 1 down", palette.ALARM),
        ({"pet_os": "blocked", "magnet": "blocked"}, "▲ Blocked · 2 machines", palette.WARNING),
        ({"baler_2": "down"}, "■ Down · Baler 2", palette.ALARM),
        ({"ecs": "down", "magnet": "starved"}, "8 machines", palette.MUTED),
    ],
)
def test_a_closed_area_shows_the_worst_trouble_inside_it(states, said, colour):
    plant = load_plant("large-plant", {"balers.baler_2.area": "Steel, PET and HDPE"})

    page = drawn(plant, {name: Note(state) for name, state in states.items()}, opened=())

    assert node(page, "pet_os") is None
    assert " · ".join(words(node(page, "/cont_belt"))[1:]) == said
    assert node(page, "/cont_belt").find("*[@class='outline']").get("stroke") == colour


def test_a_drawing_that_scrolls_lists_the_stopped_machines(large):
    notes = {"pet_os": Note("down"), "magnet": Note("blocked")}

    def listed(across):
        return [
            button.text for button in drawn(large, notes, opened=(), across=across).iter("button")
        ]

    assert (listed(PHONE), listed(TABLET)) == (["■ Down: OS-3 PET"], [])


@pytest.mark.parametrize(("port", "shut"), [("sort", "hdpe_os"), ("bypass", "pet_os")])
def test_a_gate_shows_the_way_that_it_is_set(large, port, shut):
    page = drawn(large, {"pet_diverter": Note("running", port=port)})

    assert words(node(page, "pet_diverter"))[-1] == f"To {port}"
    assert lines(page, "shut") == {("pet_diverter", shut)}


def test_a_route_is_marked_from_the_feed_to_the_baler_and_hides_no_stop(large):
    flows = steady_port_flows(large, solve(large))
    marked = route(large, flows, large.feed_parts, product="tin_bales")

    page = drawn(large, {"ecs": Note("down")}, marked)

    on_route = lines(page, "route")
    assert {("feed", "/drum_b"), ("/cont_belt", "tin_bales"), ("tin_bales", "baler_2")} <= on_route
    assert {edge for edge, share in marked.items() if share > 0.01} <= on_route
    assert not {("magnet", "pet_diverter"), ("pet_bales", "baler_2")} & on_route
    assert words(node(page, "tin_bales")) == ["Steel cans", "100 % of it"]
    assert [node(page, n).get("class") for n in ("magnet", "pp_os", "ecs")] == [None, "faded", None]


def test_no_key_of_the_file_is_shown_and_a_tag_leads_to_its_area(large):
    page = drawn(large)

    shown = " ".join(page.itertext())
    assert not re.search(r"_|primary|secondary", shown, re.IGNORECASE)
    assert {g.get("data-opens") for g in page.iter() if g.get("data-tag") == "cont_belt"} == {
        "/cont_belt"
    }
