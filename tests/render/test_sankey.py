import pytest
from typer.testing import CliRunner

from tests.browser import browser, page  # noqa: F401
from twin.cli import app
from twin.core.errors import InputError
from twin.model.balance import solve
from twin.model.plantfile import bundled, load_plant
from twin.planning.validation.plants import rig
from twin.queries.flows import steady_port_flows
from twin.render.sankey import balance_page, sankey


def bands(plant, material=None):
    """Each band as the names of its ends, and its mass."""
    trace = sankey(plant, steady_port_flows(plant, solve(plant)), material).data[0]
    names = [text.partition(":")[0] for text in trace.node.customdata]
    link = trace.link
    ends = zip(link.source, link.target, link.value, strict=True)
    return [(names[source], names[to], mass) for source, to, mass in ends if names[to]]


@pytest.mark.parametrize("name", bundled())
def test_the_feed_equals_all_that_reaches_products(name):
    plant = load_plant(name)
    drawn = bands(plant)

    products = {plant.label(product) for product in plant.products}
    fed = sum(mass for source, _, mass in drawn if source in map(plant.infeed_label, plant.infeeds))
    assert fed == pytest.approx(3.6 * solve(plant).feed[:-1].sum())
    assert sum(m for _, to, m in drawn if to in products) == pytest.approx(fed, rel=1e-3)


def test_a_loop_by_a_belt_back_to_the_first_unit_is_not_counted_as_feed():
    def half(primary, secondary):
        to = {"primary": primary, "secondary": secondary}
        return {"kind": "splitter", "to": to, "split": {"a": 0.5}}

    belt = {"kind": "conveyor", "to": "one"}
    units = {"one": half("two", "rest"), "two": half("wanted", "belt"), "belt": belt}

    drawn = {band[:2]: band[2] for band in bands(rig(units, {"a": 0.75, "b": 0.25}, 4), "a")}

    # Of 3 t/h a quarter returns on each round, so the first unit takes 4.
    assert drawn == pytest.approx(
        {
            ("Feed", "One"): 3,
            ("One", "Two"): 2,
            ("One", "Rest"): 2,
            ("Two", "Wanted"): 1,
            ("Two", "Back to One"): 1,
        }
    )


def test_a_plant_of_belts_alone_goes_from_feed_to_product():
    plant = rig({"belt": {"kind": "conveyor", "to": "wanted"}}, {"a": 1.0}, 2)

    assert bands(plant) == [("Feed", "Wanted", pytest.approx(2))]


def test_live_totals_may_be_empty_or_partial():
    plant = load_plant("bottle-plant")

    assert sankey(plant, {}).layout.annotations[0].text == "Nothing flows"
    partial = sankey(plant, {("nir_1_3", "primary"): {"hdpe": 1234.0}}, unit="kg")
    assert "HDPE<br>1,234 kg" in partial.data[0].node.label
    with pytest.raises(InputError, match="did you mean 'hdpe'"):
        sankey(plant, {}, "hpde")


def test_the_command_writes_a_page_and_never_over_another_kind_of_file(tmp_path):
    def run(*options):
        return CliRunner().invoke(app, ["balance", "bottle-plant", *map(str, options)])

    assert run("--sankey", tmp_path / "pp.html", "--material", "pp").exit_code == 0
    assert "Flow of PP" in (tmp_path / "pp.html").read_text(encoding="utf-8")
    assert "end its name in .html" in str(run("--sankey", tmp_path / "plant.toml").exception)
    assert "needs --sankey" in str(run("--material", "pp").exception)


def test_names_stay_text_in_a_browser(page):  # noqa: F811
    names = {"units.nir_5.name": "<b>A&amp;B</b>", "products.pp.name": "</script>%{x}"}
    plant = load_plant("bottle-plant", names)
    page.set_content(balance_page(plant, solve(plant)).html())
    page.wait_for_selector(".node-label")
    labels = page.locator(".node-label").all_text_contents()

    assert "<b>A&amp;B</b>" in labels
    assert any(label.startswith("</script>%{x}") for label in labels)


def test_a_gate_that_splits_nothing_is_passed_over_like_a_belt():
    drawn = {band[:2] for band in bands(load_plant("large-plant"))}

    assert {("Magnet", "OS-3 PET"), ("Pre-sort cabin", "Residue")} <= drawn


@pytest.mark.parametrize("name", ["large-plant", "single-stream"])
def test_a_narrow_screen_shows_areas_with_the_same_tonnes(name):
    plant = load_plant(name)
    flows = steady_port_flows(plant, solve(plant))

    wide, narrow = (sankey(plant, flows, across=across) for across in (1840, 740))

    def made(figure):
        names, link = figure.data[0].node.customdata, figure.data[0].link
        ends = [names[to].partition(":")[0] for to in link.target]
        labels = map(plant.label, plant.products)
        return [sum(t for to, t in zip(ends, link.value, strict=True) if to == p) for p in labels]

    assert (wide.layout.width, narrow.layout.width) == (1840, 740)
    assert len(narrow.data[0].node.label) < len(wide.data[0].node.label)
    assert made(narrow) == pytest.approx(made(wide))
