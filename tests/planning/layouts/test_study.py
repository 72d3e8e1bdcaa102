import pytest

from twin.core.errors import InputError
from twin.model.plantfile import parse_plant
from twin.planning.layouts.export import candidate
from twin.planning.layouts.search import search
from twin.planning.layouts.study import load_study

AIM = 'objectives = "purity.good"\n'
ROUTING = 'routing = { sorters = 2, outlets = ["good", "rest"] }\n'
VARIED = "options.unit.capacity_tph = [5, 6]\n"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (AIM, "either [options.ID] tables, or [routing]"),
        (AIM + VARIED + ROUTING, "either [options.ID] tables, or [routing]"),
        (AIM + ROUTING, "routing: needs sorters to choose from"),
        ('objectives = "purty.good"\n' + VARIED, "line 3: objectives: unknown figure 'purty'; did"),
        ('objectives = "good.purity"\n' + VARIED, "write the figure first"),
        ('objectives = "ppm.good"\n' + VARIED, "write ppm.PRODUCT.MATERIAL"),
        ('objectives = "purity.rest"\n' + VARIED, "'rest' has no targets"),
        ('objectives = "energy_recovered"\n' + VARIED, "needs a product with fuel = true"),
        (
            AIM + VARIED + "limits.purity.good = { min = 95 }",
            "line 5: limits.purity.good: is a share",
        ),
        (AIM + VARIED + "limits.capital = 5", "write FIGURE = { min = NUMBER }"),
        (AIM + VARIED + "limits.capital = { min = 5, max = 4 }", "min is above max"),
        (AIM + "options.unti.capacity_tph = [5]", "did you mean 'unit'?"),
        (AIM + "options.unit.capacity_tph = 5", "must be a list"),
        (AIM + "options.unit.capacity = [5]", "line 4: options.unit.capacity: unknown key"),
        (AIM + "options.unit.split.target = [0.5, 1.5]", "options.unit.split.target: must be at"),
        (AIM + 'options.unit.to.primary = ["god"]', "did you mean 'good'?"),
        (AIM + 'options.unit.bypass = "second"', "did you mean 'secondary'?"),
        (AIM + 'options.unit.bypas = "secondary"', "did you mean 'bypass'?"),
        (AIM + "options.feed.composition.target = [0.4]", "only rate_tph and to can vary"),
        (AIM + "options.feed.rate_tph = [true]", "must be numbers above 0"),
        ('objectives = "payback_years"\noptions.unit.bypass = "secondary"', "has no baseline"),
        (AIM + ROUTING + 'catalogue.a.like = "unti"', "did you mean 'unit'?"),
        (AIM + ROUTING + 'catalogue.a.kind = "conveyor"', "needs two ports"),
        (AIM + ROUTING + 'catalogue.a.kind = "spliter"', "did you mean 'splitter'?"),
        (
            AIM + ROUTING + "catalogue.unit.points.p.split.targt = 1",
            "points.p.split.targt: unknown",
        ),
        (AIM + ROUTING.replace("2", "5") + "catalogue.unit = {}", "routing.sorters"),
        (
            AIM + ROUTING.replace(" }", ", repeats = false }") + "catalogue.unit = {}",
            "no layout is",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(study_of, two_materials, text, complaint):
    with pytest.raises(InputError) as error:
        study_of(text, two_materials)

    assert complaint in str(error.value)
    assert "study.toml" in str(error.value)


def test_too_large_a_routing_is_refused_with_its_size_and_a_remedy(bundled_with):
    with pytest.raises(InputError, match=r"\d\d,\d{3},\d{3} candidates .* set repeats = false"):
        bundled_with("plastics-recovery", sorters=4)


def test_too_many_options_are_refused_before_any_is_built(study_of):
    lists = (
        f"options.{u}.transit_s = {list(range(100))}" for u in ("trommel", "magnet", "presort")
    )

    with pytest.raises(InputError, match=r"1,000,000 combinations .* Shorten the lists"):
        study_of('plant = "single-stream"\nobjectives = "capital"\n' + "\n".join(lists))


def test_other_files_are_told_apart(study_of, tmp_path, two_materials):
    (tmp_path / "new.toml").write_text("format = 2")
    (tmp_path / "line.toml").write_text(two_materials)

    with pytest.raises(InputError, match="newer than this version"):
        load_study(tmp_path / "new.toml")
    with pytest.raises(InputError, match="this is a plant file"):
        load_study(tmp_path / "line.toml")
    with pytest.raises(InputError, match=r"line 2: plant: .*gone\.toml: no such file"):
        study_of('plant = "gone.toml"\n' + AIM + VARIED)


def test_an_absent_unit_takes_its_branch_its_options_and_its_sensors_along(study_of):
    study = study_of(
        """plant = "single-stream"
        objectives = "margin_per_t"
        options.trommel.bypass = "over"
        options.glass_cleaner.rated_tph = [2, 3, 3]
        [set]
        sensors.scales = ["feed", "glass_cleaner"]
        interlock.units = ["trommel", "unders_belt"]
        tags.wt17.to = "trommel/rate_tph"
        """
    )

    plant = candidate(study, 1).plant

    assert study.space.count == 3
    assert not {"trommel", "glass_cleaner"} & plant.units.keys()
    assert plant.units["unders_belt"].to == "ballistic_1"
    assert (plant.sensors.scales, plant.interlock.units) == (("feed",), ("unders_belt",))
    assert "wt17" not in plant.tags


def test_an_absent_unit_takes_its_alarms_and_its_advice_along(study_of):
    study = study_of(
        """plant = "single-stream"
        objectives = "margin_per_t"
        options.last_cabin.bypass = "pass"
        [set]
        alarms.off = ["stop/last_cabin", "stop/trommel"]
        alarms.delays_s = { "stop/last_cabin" = 5, stop = 9 }
        advice.controls = ["feed.rate_tph", "units.last_cabin.pickers"]
        advice.bounds.units.last_cabin.pickers = [1, 2]
        """
    )

    plant = candidate(study, 1).plant

    assert (plant.alarms.off, plant.alarms.delays_s) == (("stop/trommel",), {"stop": 9})
    assert (plant.advice.controls, plant.advice.bounds) == (("feed.rate_tph",), {})


def test_a_study_and_its_export_have_today_s_prices(study_of, two_materials):
    """Half of the feed is sold as good."""
    dated = """
    prices = [
        { since = 2020-01-01, product = "good", price_per_t = 300 },
        { since = 2020-01-01, gate_fee_per_t = 25 },
        { since = 2099-01-01, product = "good", price_per_t = 1 },
    ]"""
    text, plant = 'objectives = "sales_per_t"\n' + VARIED, dated + two_materials

    study = study_of(text, plant)
    changed = study_of(text, plant, {"products.good.price_per_t": 40})

    assert [search(s).ranking.values[0, 0] for s in (study, changed)] == pytest.approx([150, 20])
    exported = parse_plant(candidate(study, 1).text)
    assert (exported.products["good"].price_per_t, exported.economics.gate_fee_per_t) == (300, 25)


def test_an_absence_can_reroute_another_unit():
    study = load_study("mixed-waste-layouts")

    without, whole = (candidate(study, number).plant for number in (1, 1200))

    assert without.units["hdpe_sorter"].to["secondary"] == "dry_fuel"
    assert whole.units["plastics_sorter"].to["secondary"] == "rejects"
