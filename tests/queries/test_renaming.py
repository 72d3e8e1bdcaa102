"""A plant whose ids all change on the way gives the figures of one that kept them."""

import json
import re
import shutil

import pytest
import tomlkit
from typer.testing import CliRunner

from tests.queries.test_plant_history import HOUR, T0, TEXT, feed, figures
from twin.cli import app
from twin.core.errors import InputError
from twin.emulation.emulator import emulate
from twin.model.plantfile import parse_plant, plant_tables, plant_text
from twin.model.renaming import Renames
from twin.render import handover
from twin.render.formatter import Formatter
from twin.service.replay import replay
from twin.service.stock import Stock
from twin.stores.folder import DataFolder
from twin.whatif.baseline import folder_period

SOURCES = "feeds", "units", "balers", "products"


def with_new_ids(plant):
    """Sources and materials get different marks, since some share an id."""
    sources = {name: f"S9{name}" for table in SOURCES for name in getattr(plant, table)}
    renames = Renames(sources, {name: f"M9{name}" for name in plant.materials})
    tables = plant_tables(renames.plant(plant))
    for table in (*SOURCES, "materials"):
        for name, spec in tables.get(table, {}).items():
            spec.setdefault("name", name[2:])
    return tomlkit.dumps(tables), renames


def as_renamed(reading, renames):
    value = reading.value
    if isinstance(value, dict):
        value = {renames.material(key): amount for key, amount in value.items()}
    value = renames.source(value) if reading.signal == "recipe" else value
    return reading._replace(source=renames.source(reading.source), value=value)


def flat(tree, place=""):
    if isinstance(tree, dict):
        pairs = (flat(own, f"{place}.{re.sub('[SM]9', '', key)}") for key, own in tree.items())
        return {key: value for each in pairs for key, value in each.items()}
    return {place: tree} if isinstance(tree, float | int) else {}


@pytest.mark.parametrize("name", ["single-stream", "large-plant"])
def test_totals_estimates_and_reports_are_as_without_the_change(name, tmp_path):
    text = plant_text(name)
    new_text, renames = with_new_ids(plant := parse_plant(text))
    start = plant.calendar.shift_at(plant.zone, T0 + 6 * HOUR).start + HOUR
    told, cut = list(emulate(plant, 3, seed=3, start=start)), start + 1.5 * HOUR + 25
    first, rest = [r for r in told if r.ts < cut], [r for r in told if r.ts >= cut]
    replay(text, first, kept := tmp_path / "kept")
    shutil.copytree(kept, changed := tmp_path / "changed")
    replay(f"{text}\n# Edited.", rest, kept)
    replay(new_text, [as_renamed(reading, renames) for reading in rest], changed)

    def seen(data):
        status, own = DataFolder(data).status(), figures(data, start - T0, start - T0 + 3 * HOUR)
        assert not status["readings"]["rejected"]
        found = {key: status[key] for key in ("products", "units", "now", "feed_t")}
        found["period"] = {
            name: {**made.materials_kg, "bales": made.bales} for name, made in own.products.items()
        }
        found["stock"] = {k: len(v) for k, v in Stock(DataFolder(data)).by_product().items()}
        tables = handover.csv_files(own, Formatter(own.plant))
        found["rows"] = {key: content.count(b"\n") for key, content in tables.items()}
        whatif = folder_period(DataFolder(data), start, start + HOUR)
        found["what-if"] = whatif.data.recorded._asdict() | {
            "loads": dict.fromkeys(whatif.loads, 1)
        }
        return flat(found | {"money": own.money})

    found, expected = seen(changed), seen(kept)
    assert sorted(found.keys() ^ expected.keys()) == []
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


def renamed_text(new, first):
    text = TEXT.replace("pet_bales", new)
    return text.replace("bale_kg", f'renamed_from = "{first}"\nbale_kg') if first else text


def test_a_shipment_and_an_export_follow_a_second_change_and_its_undoing(tmp_path):
    def twin(*words):
        return CliRunner().invoke(app, [*words, "--data", str(data)], catch_exceptions=False)

    data, steps = tmp_path / "data", [("b", "pet_bales"), ("c", "pet_bales"), ("pet_bales", None)]
    replay(TEXT, feed(0, 1200), data)
    for number, (new, first) in enumerate(steps, start=1):
        replay(renamed_text(new, first), feed(1200 * number, 1200 * (number + 1)), data)
        stock = Stock(DataFolder(data))
        sheet = tmp_path / f"{new}.csv"
        sheet.write_text(
            f"Date,Buyer,Bales\n2026-03-02 08:0{number},B,{stock.bales(new)[0].lasting_id}"
        )
        twin("import", str(sheet))
        stock, made = Stock(DataFolder(data)), figures(data, 0, 2 * HOUR).products
        assert list(made) == [new, "residue"]
        assert len(stock.bales(new)) == made[new].bales - number > 0
        assert stock.book.shipped_kg(0, 2e9) == {new: pytest.approx(300 * number)}
        twin("export", "bale", "--out", str(out := tmp_path / f"bales {number}.csv"))
        assert out.read_text("utf-8-sig").count(f",{new},") == made[new].bales
        assert (
            json.loads(twin("status", "--json").stdout)["products"][new]["bales"] == made[new].bales
        )


@pytest.mark.parametrize(
    ("earlier", "later", "said"),
    [
        (("b", "pet_bales"), ("b", None), "keep it at 'pet_bales'"),
        (("b", "pet_bales"), ("c", "b"), "keep it at 'pet_bales'"),
        (("b", None), ("b", "pet_bales"), "has a history of its own"),
        (("a", None), ("b", "typo"), "has no 'typo' among its products"),
        (("a", None), ("b", "residue"), "'residue' is still in use"),
    ],
)
def test_an_edit_that_would_cut_or_join_histories_is_refused(tmp_path, earlier, later, said):
    replay(renamed_text(*earlier), feed(0, 100), tmp_path / "data")
    with pytest.raises(InputError, match=f"renamed_from: .*{said}"):
        replay(renamed_text(*later), feed(100, 200), tmp_path / "data")
    assert DataFolder(tmp_path / "data").current_text() == renamed_text(*earlier)
