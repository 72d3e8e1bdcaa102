"""The flows of a period agree with its products, also after audits and weighed bales."""

import pytest

from tests.estimation.smooth import FILED, T0, audit, plant, rates
from tests.lines import TWO_SORTERS
from twin.core.readings import Reading
from twin.model.plantfile import parse_plant
from twin.planning.validation.plants import rig
from twin.queries.figures import Figures
from twin.queries.flows import revised_port_flows, route
from twin.queries.periods import ReportPeriod
from twin.render.sankey import sankey
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline, in_records

NO_PAPER_IN_BOTTLES = FILED * [[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 1, 1]]


@pytest.mark.parametrize(
    ("site", "sample"),
    [
        (parse_plant(TWO_SORTERS), {"bottles": 40, "rest": 10}),
        (plant(splits=NO_PAPER_IN_BOTTLES), {"bottles": 40, "cans": 1, "paper": 8, "rest": 1}),
    ],
    ids=["a loop", "a material that the model did not send there"],
)
def test_the_sankey_diagram_has_the_tonnes_of_the_report(tmp_path, site, sample):
    weights = [Reading(T0 + s, "bottle_bales", "bale_kg", 330.0) for s in range(600, 7000, 600)]
    readings = [*sorted([*rates(0, 2), *weights]), audit(1.9, "bottle_bales", sample)]
    with SqliteStore(tmp_path / "series") as series:
        for points in Pipeline(site).follow(in_records(readings)):
            series.write(points)
        figures = Figures(site, series, ReportPeriod("Period", T0, T0 + 7200), T0 + 7170)
        flows, products = revised_port_flows(figures), figures.products

    for material in site.materials:
        came, left = dict.fromkeys([*site.units, *products], 0.0), {}
        for name, unit in site.units.items():
            left[name] = sum(flows[name, port][material] for port in unit.ports)
            for port, to in zip(unit.ports, unit.destinations, strict=True):
                came[to] += flows[name, port][material]
        for name, made in products.items():
            assert came[name] == pytest.approx(made.materials_kg.get(material, 0.0))
        for name in left.keys() - {site.feed.to}:  # But for what lies on the belts.
            assert came[name] == pytest.approx(left[name], rel=0.02)
    link = sankey(site, flows, unit="kg").data[0].link
    assert any(kg == pytest.approx(products["bottle_bales"].mass_kg) for kg in link.value)


def test_a_route_is_traced_back_from_the_products_and_round_a_loop():
    def half(primary, secondary):
        to = {"primary": primary, "secondary": secondary}
        return {"kind": "splitter", "to": to, "split": {"a": 0.5}}

    plant = rig({"one": half("two", "rest"), "two": half("wanted", "one")}, {"a": 0.5, "b": 0.5}, 6)
    # Of 3 kg of a, 1 goes round again. Of 4 kg of b, 1 is still on its way to the second unit.
    flows = {
        ("one", "primary"): {"a": 2.0, "b": 2.0},
        ("one", "secondary"): {"a": 2.0, "b": 2.0},
        ("two", "primary"): {"a": 1.0, "b": 1.0},
        ("two", "secondary"): {"a": 1.0},
    }
    lines = ("feed", "one"), ("one", "two"), ("one", "rest"), ("two", "wanted"), ("two", "one")

    def shares(**of):
        return [route(plant, flows, {"feed": 7.0}, **of)[line] for line in lines]

    assert shares(material="a") == pytest.approx([1, 2 / 3, 2 / 3, 1 / 3, 1 / 3])
    assert shares(material="b") == pytest.approx([1, 1 / 3, 2 / 3, 1 / 3, 0])
    # Half of the product is a, which went round a third of a time on average.
    assert shares(product="wanted") == pytest.approx([1, 7 / 6, 0, 1, 1 / 6])
    assert route(plant, {port: {} for port in flows}, {"feed": 0.0}, "a") == {}
