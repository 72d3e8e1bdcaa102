"""Sheets as people write them, and their mistakes."""

import pytest

from twin.core.errors import InputError

PLAIN = "stream,ferrous,pet,rejects\nfeed,10,10,20\nsteel,16,0,4"


@pytest.mark.parametrize(
    "sheet",
    [
        "Campaign of 2 March\n\nStream;Steel (kg);PET (kg);Rejects (kg);Notes\n"
        "Feed;10,0;10,0;20,0;wet\nmagnet / primary;16,0;;4,0;",
        "stream,ferrous_g,pet_g,rejects_g\nfeed,10000,10000,20000\nsteel,16000,-,4000",
        "stream,ferrous,pet,rejects\n-,-,kg,[g]\nfeed,10 kg,10,20000\nsteel,16000 g,0,4000",
        "stream,total_kg,ferrous %,pet %,rejects %\nfeed,40,25,25,50\nsteel,20,80,0,20",
        "stream,material,mass_kg\nfeed,ferrous,10\nfeed,pet,10\nfeed,rejects,20\n"
        "steel,ferrous,16\nsteel,rejects,4",
    ],
)
def test_one_campaign_in_any_spelling(fit, sheet):
    assert fit(sheet).plant == fit(PLAIN).plant


@pytest.mark.parametrize(
    ("sheet", "complaint"),
    [
        (PLAIN.replace("rejects", "rejcts"), "unknown material 'rejcts'; did you mean 'rejects'"),
        (PLAIN.replace("steel", "stel"), "line 3: unknown stream 'stel'; did you mean 'steel'"),
        (PLAIN.replace("16", "-16"), "line 3: ferrous must be a number from 0 up"),
        (PLAIN.replace("16", "lots"), "line 3: ferrous must be a number from 0 up, not 'lots'"),
        (PLAIN.replace("16,0,4", "0,0,0"), "line 3: the sample weighs nothing"),
        (PLAIN.replace("pet", "pet (oz)"), "unknown unit 'oz'"),
        ("stream,pet %,rejects %\nfeed,40,60", "needs its mass in the column total_kg"),
        ("stream,mass\nsteel,12", "give the unit"),
        ("stream,rate_tph\nfeed,0", "line 2: a flow must be above 0"),
        ("stream,rate_tph,error_pct\nfeed,1e-6,0.01\nsteel,9e8,0.01\nbottles,5,0.01", "far apart"),
        ("stream,max_share\nfeed,0.5", "one port of a sorting unit"),
        ("rate_tph,target_share,recovery,purity\n3,0.3,91,95", "put % in the column's name"),
        ("rate_tph,under_kg,over_kg\n3,1,1", "no unit of the kind 'trommel'"),
        ("material,lower_mm,upper_mm,mass_kg\npet,20,10,1", "upper size must be above"),
        ("stream,ferrous,pet", "holds no measurements"),
        ("apples,pears\n1,2", "no kind of sheet has the columns 'apples', 'pears'"),
        ("stream,rate_tph\n" + "feed,4\n" * 1001, "the limits are 3,000 and 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_are_named(fit, sheet, complaint):
    with pytest.raises(InputError) as error:
        fit(sheet)

    assert complaint in str(error.value)
