"""The new plant file keeps the user's text, and says where each fitted value came from."""

import tomllib

from twin.calibration.findings import Finding, FitValue
from twin.calibration.marking import marked_text

TEXT = """\
[units.magnet]
split = { ferrous = 0.9, pet = 0.01 } # From the vendor.
burial = 0.2

# Then the sorter.
[units.sorter]
hit_rate = 0.9
"""


def marked(text, changes, source="march.xlsx"):
    values = [FitValue(tuple(key.split(".")), None, value) for key, value in changes.items()]
    return marked_text(text, [Finding("", source, values=values)])


def test_comments_stay_where_they_were_and_each_value_gets_its_source():
    changes = {
        "units.magnet.split.pet": 0.05,
        "units.magnet.log_odds.pet": 1.5,
        "units.magnet.log_odds.ferrous": -1.0,
        "units.sorter.hit_rate": 0.8,
    }

    text = marked(TEXT, changes)

    assert text.splitlines() == [
        "[units.magnet]",
        "split = { ferrous = 0.9, pet = 0.05 } # From the vendor. # Fitted (pet) from march.xlsx",
        "burial = 0.2",
        "log_odds = { pet = 1.5, ferrous = -1.0 } # Fitted from march.xlsx",
        "",
        "# Then the sorter.",
        "[units.sorter]",
        "hit_rate = 0.8 # Fitted from march.xlsx",
    ]
    assert marked(text, changes) == text


def test_dotted_keys_and_scattered_tables_get_their_values_too():
    text = "[units.a]\nsplit.x = 0.1\nsplit.y = 0.2 # Mine.\n[feed]\n[units.a.failure]\ncv = 1.0\n"

    new = marked(
        text, {"units.a.split.z": 0.3, "units.a.failure.cv": 2.0, "units.a.log_odds.x": 1.0}
    )

    split = {"x": 0.1, "y": 0.2, "z": 0.3}
    expected = {"split": split, "failure": {"cv": 2.0}, "log_odds": {"x": 1.0}}
    assert tomllib.loads(new)["units"]["a"] == expected
    assert "# Mine." in new
    assert "march.xlsx" in new


def test_a_files_name_stays_a_comment():
    new = marked(TEXT, {"units.sorter.hit_rate": 0.8}, source="a\nrpm = 3")

    assert tomllib.loads(new)["units"]["sorter"] == {"hit_rate": 0.8}
